import { Clock } from "../internal/clock.ts";

/** Earlier than any real reading of `Date`, and later than any test's tick. */
const YEAR_2001 = 1e12;

/**
 * Time that never runs backwards, and the dates that its moments stand for.
 *
 * Moments count from 0. Small integers are stored without an allocation, which
 * each date would need.
 */
export class Timeline {
  #date = Date.now();
  #origin = this.#date;
  #now = 0;
  readonly #clock = new Clock(() => {
    const date = Date.now();
    // On Workers the date is 0 until the first request. That leap is no time.
    if (this.#date === 0 && date > YEAR_2001) this.#origin = date;
    return (this.#date = date) - this.#origin;
  });

  /** The moment now. */
  now(): number {
    return this.#now = this.#clock.now();
  }

  /** The date of a moment, by the wall clock as `now` last saw it. */
  dateOf(moment: number | undefined): number | undefined {
    return moment === undefined ? undefined : this.#date - (this.#now - moment);
  }
}
