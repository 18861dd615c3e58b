import { clock } from "../internal/clock.ts";

/** Earlier than any real reading of `Date`, and later than any test's tick. */
const YEAR_2001 = 1e12;

/**
 * The time of the dispatches' clock, and the dates that its moments stand for.
 * Moments count from 0, because a small integer is stored without an allocation.
 */
export class Timeline {
  #date = Date.now();
  #start = clock.now();
  #now = 0;

  /** The moment now. It never runs backwards. */
  now(): number {
    const date = Date.now();
    if (date === this.#date) return this.#now;
    const time = clock.now();
    // On Workers the date is 0 until the first request. That leap is no time.
    if (this.#date === 0 && date > YEAR_2001) this.#start = time - this.#now;
    this.#date = date;
    return this.#now = time - this.#start;
  }

  /** The date of a moment, by the wall clock as `now` last saw it. */
  dateOf(moment: number | undefined): number | undefined {
    return moment === undefined ? undefined : this.#date - (this.#now - moment);
  }
}
