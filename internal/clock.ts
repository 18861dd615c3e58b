let offset = 0;
let last = 0;

/**
 * The clock of every delay, timeout, pause and rate.
 *
 * It is built on `Date`, not `performance`, because every fake-timer library
 * moves `Date`. When `Date` is set back, the difference joins an offset.
 */
export const clock = {
  /** Milliseconds that never run backwards. Only differences have a meaning. */
  now(): number {
    const time = Date.now();
    offset = Math.max(offset, last - time);
    return last = time + offset;
  },

  /**
   * Tells the clock that a timer set for `due` has fired. It catches up if it was
   * set back, or has stood at `earlier` since before the timer that came before.
   * One timer that is a moment early is ordinary, and must not make it run fast.
   */
  reached(due: number, earlier: number | undefined): void {
    if (clock.now() === earlier || due - last > 10) {
      last = Math.max(last, Math.ceil(due));
    }
  },
};
