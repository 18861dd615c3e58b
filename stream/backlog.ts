import { NOTHING } from "./outlet.ts";

/** An input, from when it is taken until its last output is consumed. */
export interface Item<In, Out> {
  readonly input: In;
  /** How many of its outputs wait for the consumer. */
  waiting: number;
  /** The first of those. It is kept apart, to spare `map` an array for each. */
  output: Out | undefined;
  laterOutputs: Out[] | undefined;
  /** Whether it can give no more outputs. */
  done: boolean;
  /** Is called when the consumer takes the last output that waits. */
  onDrained: (() => void) | undefined;
  /** Is asked when its task is granted a retry, in whichever request. */
  mayRetry: (() => boolean) | undefined;
  /** The item behind it in the line. */
  next: Item<In, Out> | undefined;
  /** The item behind it in the wait for a slot. */
  nextToRun: Item<In, Out> | undefined;
}

/**
 * The inputs that are taken and not yet consumed, and the order in which their
 * outputs leave. If it is `ordered`, an item joins the line when it is taken.
 * If not, it is in the line whenever it has outputs.
 */
export class Backlog<In, Out> {
  size = 0;
  /** How many of them may still give outputs. */
  unfinished = 0;
  readonly #ordered: boolean;
  #first: Item<In, Out> | undefined;
  #last: Item<In, Out> | undefined;

  constructor(ordered: boolean) {
    this.#ordered = ordered;
  }

  add(input: In): Item<In, Out> {
    const item: Item<In, Out> = {
      input,
      waiting: 0,
      output: undefined,
      laterOutputs: undefined,
      done: false,
      onDrained: undefined,
      mayRetry: undefined,
      next: undefined,
      nextToRun: undefined,
    };
    this.size++;
    this.unfinished++;
    if (this.#ordered) this.#join(item);
    return item;
  }

  put(item: Item<In, Out>, output: Out): void {
    if (item.waiting++) return void (item.laterOutputs ??= []).push(output);
    item.output = output;
    if (!this.#ordered) this.#join(item);
  }

  /** Notes that an item has given all its outputs. */
  finish(item: Item<In, Out>): void {
    item.done = true;
    this.unfinished--;
    if (this.#ordered) this.#dropSpent();
    else if (!item.waiting) this.size--;
  }

  take(): Out | typeof NOTHING {
    const item = this.#first;
    if (!item?.waiting) return NOTHING;
    const output = item.output as Out;
    item.output = item.laterOutputs?.shift();
    if (--item.waiting === 0) item.onDrained?.();
    if (this.#ordered) this.#dropSpent();
    else {
      // Items take turns, so that an endless one shuts out no other.
      this.#leave(item);
      if (item.waiting) this.#join(item);
      else if (item.done) this.size--;
    }
    return output;
  }

  #dropSpent(): void {
    while (this.#first?.done && !this.#first.waiting) {
      this.#leave(this.#first);
      this.size--;
    }
  }

  #join(item: Item<In, Out>): void {
    if (this.#last) this.#last.next = item;
    else this.#first = item;
    this.#last = item;
  }

  #leave(first: Item<In, Out>): void {
    this.#first = first.next;
    first.next = undefined;
    if (!this.#first) this.#last = undefined;
  }
}
