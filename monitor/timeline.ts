/** Earlier than any real reading of `Date`, and later than any test's tick. */
const YEAR_2001 = 1e12;

/**
 * Time that never runs backwards, and the dates that its moments stand for. It
 * is built on `Date`, which fake timers move.
 *
 * Moments count from 0. Small integers are stored without an allocation, which
 * each date would need.
 */
export class Timeline {
  #date = Date.now();
  #now = 0;

  /** The moment now. */
  now(): number {
    const date = Date.now();
    // On Workers the date is 0 until the first request. That leap is no time.
    const leap = this.#date === 0 && date > YEAR_2001;
    if (date > this.#date && !leap) this.#now += date - this.#date;
    this.#date = date;
    return this.#now;
  }

  /** The date of a moment, by the wall clock as `now` last saw it. */
  dateOf(moment: number | undefined): number | undefined {
    return moment === undefined ? undefined : this.#date - (this.#now - moment);
  }
}
