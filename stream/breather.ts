/** The most steps between two readings of the clock. */
const LONGEST_STRIDE = 64;
/** The most steps between two chores, for a clock that stands still. */
const LONGEST_RUN = 2048;

/**
 * Tells a loop of promises when to do a chore, so that timers and I/O get their
 * turn: whenever the clock has moved. A chore for each step would triple the
 * cost of an instant one.
 */
export class Breather {
  #time = 0;
  #steps = 0;
  /** The step at which it next reads the clock. */
  #nextReading = 0;

  /** Counts a step, or says that a chore must come first. */
  allows(): boolean {
    if (this.#steps++ < this.#nextReading) return true;
    const now = Date.now();
    if (now === this.#time && this.#steps < LONGEST_RUN) {
      this.#nextReading += Math.min(this.#steps, LONGEST_STRIDE);
      return true;
    }
    this.#time = now;
    this.#steps = 0;
    this.#nextReading = 1;
    return false;
  }
}
