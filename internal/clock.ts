/** A jump of the wall clock that is no step, but a coarse or rounded reading. */
const TOLERANCE = 20;

let offset = 0;
/** The part of `offset` that a later step forward takes back. */
let borrowed = 0;
let last = 0;
let lastSteady = 0;
let lastDate = Date;

/**
 * The clock of every delay, timeout, pause and rate.
 *
 * It is built on `Date`, not `performance`, because every fake-timer library
 * moves `Date`, and because time passes while a laptop sleeps. When `Date` is set
 * back, the difference joins an offset. A step forward first undoes such steps
 * back, or a clock that steps to and fro would gain time.
 */
export const clock = {
  /** Milliseconds that never run backwards. Only differences have a meaning. */
  now(): number {
    const time = Date.now();
    const passed = time + offset - last;
    if (passed < 0 || borrowed) {
      const steady = globalThis.performance?.now();
      const step = Math.floor(passed - (steady - lastSteady));
      // Installing or removing fake timers is no step: its ticks must all count.
      if (Date !== lastDate) borrowed = 0;
      const change = passed < 0
        ? passed
        : step > TOLERANCE
        ? Math.min(step, passed, borrowed)
        : 0;
      offset -= change;
      if (Date === lastDate) borrowed -= change;
      lastSteady = steady;
    }
    lastDate = Date;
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
