/**
 * Milliseconds that never run backwards.
 *
 * It is built on `Date`, not `performance`, because every fake-timer library
 * moves `Date`. When the source is set back, the difference joins an offset.
 */
export class Clock {
  readonly #read: () => number;
  #offset = 0;
  #last = 0;

  constructor(read: () => number) {
    this.#read = read;
  }

  /** The time now. Only differences between readings have a meaning. */
  now(): number {
    const time = this.#read() + this.#offset;
    if (time >= this.#last) return this.#last = time;
    this.#offset += this.#last - time;
    return this.#last;
  }

  /**
   * Tells the clock that a timer set for `time` has fired. A clock that is far
   * behind it was set back meanwhile, and catches up. Timers that are a moment
   * early are ordinary, and must not make it run fast.
   */
  reached(time: number): void {
    const behind = time - this.now();
    if (behind > 10) this.#offset += Math.ceil(behind);
  }
}

/** The clock of every delay, timeout, pause and rate. It obeys fake timers. */
export const clock: Clock = new Clock(() => Date.now());
