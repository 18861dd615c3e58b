import { afterTurn, realTime } from "./host.ts";

/** The longest stretch of starts, in milliseconds. */
const STRETCH_TIME = 6;
/** The same in starts, for a clock that stands still, as on Workers. */
const STRETCH_STARTS = 8192;

/** Breaks a long run of instant tasks, so that timers and I/O get their turn. */
export class Pacer {
  readonly #afterRest: () => void;
  #starts = 0;
  #since = 0;
  #resting = false;

  constructor(afterRest: () => void) {
    this.#afterRest = afterRest;
  }

  /** Counts a start, or says that it must wait for `afterRest`. */
  allows(): boolean {
    if (this.#resting) return false;
    const starts = this.#starts++;
    // Reading the clock takes half as long as an instant task. So it is read at
    // every 8th start, and at every 64th once the tasks have proved quick.
    if (starts & (starts < 256 ? 7 : 63)) return true;
    const now = realTime();
    if (starts === 0) this.#since = now;
    if (Math.abs(now - this.#since) < STRETCH_TIME && starts < STRETCH_STARTS) {
      return true;
    }
    this.#resting = true;
    this.revive();
    return false;
  }

  /** If it is resting, asks for the turn that ends the rest: once more, if need be. */
  revive(): void {
    if (!this.#resting) return;
    afterTurn(() => {
      this.#resting = false;
      this.#starts = 0;
      this.#afterRest();
    });
  }
}
