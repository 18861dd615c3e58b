import { type Check, checkRecord, numberCheck } from "./check.ts";
import { clock } from "./clock.ts";

/** A limit on starts: at most `limit` in any window of `interval`. */
export interface Rate {
  /** How many tasks may start in one window: an integer, 1 or more. */
  limit: number;
  /** The length of the window, in milliseconds. */
  interval: number;
}

const checkLimit = numberCheck(
  "an integer >= 1",
  (value) => value >= 1 && Number.isInteger(value),
);

/** Accepts the length of a window. */
export const checkInterval: Check<number> = numberCheck(
  "a finite number > 0",
  (value) => value > 0 && value < Infinity,
);

/** Accepts a rate, and returns a copy that the caller cannot change. */
export function checkRate(name: string, rate: Rate): Rate {
  const { limit, interval } = checkRecord(name, rate);
  return Object.freeze({
    limit: checkLimit(`${name}.limit`, limit),
    interval: checkInterval(`${name}.interval`, interval),
  });
}

/** A sliding window over the times of recent starts. It holds no timer. */
export class RateWindow {
  #rate: Rate | undefined;
  /** Outlasts the rate, so that lifting it for a moment forgets nothing. */
  #interval = 0;
  #starts: number[] = [];
  #oldest = 0;

  get rate(): Rate | undefined {
    return this.#rate;
  }

  set rate(rate: Rate | undefined) {
    this.#forget(clock.now());
    this.#rate = rate;
    if (rate) this.#interval = rate.interval;
  }

  /** Counts a start, if there is a rate. */
  record(): void {
    if (this.#rate) this.#starts.push(clock.now());
  }

  /**
   * The time at which the next start fits, or 0 if it fits now. `promised`
   * starts have been allowed but are not recorded yet.
   */
  blockedUntil(promised = 0): number {
    if (!this.#rate) return 0;
    const now = clock.now();
    this.#forget(now);
    const blocker = this.#starts.length + promised - this.#rate.limit;
    if (blocker < this.#oldest) return 0;
    return (this.#starts[blocker] ?? now) + this.#interval;
  }

  /** How many more starts fit now, beside the `promised` ones. */
  room(promised: number): number {
    if (!this.#rate) return Infinity;
    if (this.blockedUntil(promised)) return 0;
    return this.#rate.limit - promised - this.#starts.length + this.#oldest;
  }

  #forget(now: number): void {
    const starts = this.#starts;
    while (starts[this.#oldest]! + this.#interval <= now) this.#oldest++;
    if (this.#oldest * 2 > starts.length) {
      this.#starts = starts.slice(this.#oldest);
      this.#oldest = 0;
    }
  }
}
