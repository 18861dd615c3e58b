// Turns of the event loop, which a long run of promises would starve.

import { onWorkers } from "./host.ts";
import { trySetTimeout } from "./timers.ts";

/** The longest stretch of steps, in milliseconds. */
const STRETCH_TIME = 6;
/** The same in steps, for a clock that stands still, as on Workers. */
const STRETCH_STEPS = 8192;

// Taken at load, so that fake timers installed later do not replace them: a
// test that never moves its clock must not hang in a turn of the event loop.
const atLoad = { Date, setTimeout };
const { setImmediate } = globalThis as {
  setImmediate?: (callback: () => void) => unknown;
};

/** Calls back once timers and I/O have had a turn. */
export function afterTurn(callback: () => void): void {
  if (onWorkers) trySetTimeout(callback, 0, atLoad.setTimeout);
  else if (setImmediate) setImmediate(callback);
  else {
    // A hidden tab throttles setTimeout to once a second, but not messages.
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => {
      port1.close();
      callback();
    };
    port2.postMessage(0);
  }
}

/** Breaks a long run of instant steps, so that timers and I/O get their turn. */
export class Pacer {
  readonly #afterRest: (() => void) | undefined;
  #steps = 0;
  #since = 0;
  #resting = false;

  constructor(afterRest?: () => void) {
    this.#afterRest = afterRest;
  }

  /** Counts a step, or says that it must wait for the next turn. */
  allows(): boolean {
    if (this.#resting) return false;
    const steps = this.#steps++;
    // Reading the clock takes half as long as an instant task. So it is read at
    // every 8th step, and at every 64th once the steps have proved quick.
    if (steps & (steps < 256 ? 7 : 63)) return true;
    // The jumps of fake timers are no real time.
    const now = Date === atLoad.Date ? Date.now() : 0;
    if (steps === 0) this.#since = now;
    if (Math.abs(now - this.#since) < STRETCH_TIME && steps < STRETCH_STEPS) {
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
      this.#steps = 0;
      this.#afterRest?.();
    });
  }
}
