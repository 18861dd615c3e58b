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
   * Tells the clock that a timer which was set at `start` for `due` has fired.
   * If the clock stood still meanwhile, or was set back, it catches up. Timers
   * that are a moment early are ordinary, and must not make it run fast.
   */
  reached(start: number, due: number): void {
    if (clock.now() === start || due - last > 10) {
      last = Math.max(last, Math.ceil(due));
    }
  },
};
