import { Clock } from "../internal/clock.ts";

/** Earlier than any real reading of `Date`, and later than any test's tick. */
const YEAR_2001 = 1e12;

/** Time that never runs backwards, and the dates that its moments stand for. */
export class Timeline {
  #date = NaN;
  #origin = 0;
  #now = 0;
  readonly #clock = new Clock(() => {
    const date = Date.now();
    // On Workers the date is 0 until the first request. That leap is no time.
    if (this.#date === 0 && date > YEAR_2001) this.#origin = date;
    return (this.#date = date) - this.#origin;
  });

  /** The moment now. Only differences between moments have a meaning. */
  now(): number {
    return this.#now = this.#clock.now();
  }

  /** The date of a moment, by the wall clock as `now` last saw it. */
  dateOf(moment: number): number {
    return this.#date - (this.#now - moment);
  }
}
