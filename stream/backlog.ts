import { NOTHING } from "./outlet.ts";

/** An input, from when it is taken until its last output is consumed. */
export class Item<In, Out> {
  readonly input: In;
  /** The outputs that wait for the consumer. */
  outputs: Out[] | undefined;
  /** Whether it can give no more outputs. */
  done = false;
  /** Is called when the consumer takes the last of `outputs`. */
  onDrained: (() => void) | undefined;
  /** Is called when its task is granted a retry, in whichever request. */
  onRetry: ((error: unknown) => void) | undefined;
  /** The item behind it in the line. */
  next: Item<In, Out> | undefined;

  constructor(input: In) {
    this.input = input;
  }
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
    const item = new Item<In, Out>(input);
    this.size++;
    this.unfinished++;
    if (this.#ordered) this.#join(item);
    return item;
  }

  put(item: Item<In, Out>, output: Out): void {
    if (item.outputs) return void item.outputs.push(output);
    item.outputs = [output];
    if (!this.#ordered) this.#join(item);
  }

  /** Notes that an item has given all its outputs. */
  finish(item: Item<In, Out>): void {
    item.done = true;
    this.unfinished--;
    if (this.#ordered) this.#dropSpent();
    else if (!item.outputs) this.size--;
  }

  take(): Out | typeof NOTHING {
    const item = this.#first;
    if (!item?.outputs) return NOTHING;
    const output = item.outputs.shift() as Out;
    if (item.outputs.length === 0) {
      item.outputs = undefined;
      item.onDrained?.();
    }
    if (this.#ordered) this.#dropSpent();
    else {
      // Items take turns, so that an endless one shuts out no other.
      this.#leave(item);
      if (item.outputs) this.#join(item);
      else if (item.done) this.size--;
    }
    return output;
  }

  #dropSpent(): void {
    while (this.#first?.done && !this.#first.outputs) {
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
