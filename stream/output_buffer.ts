import { LinkedList, type ListNode } from "../internal/linked_list.ts";
import { NO_OUTPUT } from "./output_iterator.ts";

/** An input, from when it is read until its last output is consumed. */
export interface Item<In, Out> extends ListNode<Item<In, Out>> {
  readonly input: In;
  /** How many of its outputs wait for the consumer. */
  buffered: number;
  /** The first of those. It has its own field, so that `map` needs no array. */
  output: Out | undefined;
  laterOutputs: Out[] | undefined;
  /** Whether its task has ended. */
  done: boolean;
  /** Is called when the consumer takes the last buffered output. */
  onDrained: (() => void) | undefined;
}

/** Holds outputs until they are consumed, and decides which is next. */
export class OutputBuffer<In, Out> {
  /** How many inputs are read and not yet fully consumed. */
  size = 0;
  /** How many of those are not `done`. */
  unfinished = 0;
  readonly #ordered: boolean;
  /** If ordered, every item. If not, the items that have outputs. */
  readonly #order = new LinkedList<Item<In, Out>>();

  constructor(ordered: boolean) {
    this.#ordered = ordered;
  }

  addInput(input: In): Item<In, Out> {
    const item: Item<In, Out> = {
      input,
      buffered: 0,
      output: undefined,
      laterOutputs: undefined,
      done: false,
      onDrained: undefined,
      older: undefined,
      newer: undefined,
    };
    this.size++;
    this.unfinished++;
    if (this.#ordered) this.#order.push(item);
    return item;
  }

  addOutput(item: Item<In, Out>, output: Out): void {
    if (item.buffered++) return void (item.laterOutputs ??= []).push(output);
    item.output = output;
    if (!this.#ordered) this.#order.push(item);
  }

  finish(item: Item<In, Out>): void {
    item.done = true;
    this.unfinished--;
    if (this.#ordered) this.#dropConsumed();
    else if (!item.buffered) this.size--;
  }

  take(): Out | typeof NO_OUTPUT {
    const item = this.#order.oldest;
    if (!item?.buffered) return NO_OUTPUT;
    const output = item.output as Out;
    item.output = item.laterOutputs?.shift();
    if (--item.buffered === 0) item.onDrained?.();
    if (this.#ordered) this.#dropConsumed();
    else {
      // Items take turns, so that an endless one does not starve the others.
      this.#order.remove(item);
      if (item.buffered) this.#order.push(item);
      else if (item.done) this.size--;
    }
    return output;
  }

  #dropConsumed(): void {
    const order = this.#order;
    while (order.oldest?.done && !order.oldest.buffered) {
      order.remove(order.oldest);
      this.size--;
    }
  }
}
