// Turns of the event loop, which a long run of promises would starve.

import { onWorkers } from "./host.ts";
import { isReal, trySetTimeout } from "./timers.ts";

/** Half of the longest stretch of steps, in milliseconds. */
const HALF_STRETCH_TIME = 3;
/** The same in steps, for a clock that stands still, as on Workers. */
const HALF_STRETCH_STEPS = 4096;

// Taken at load, so that fake timers installed later do not replace them: a
// test that never moves its clock must not hang in a turn of the event loop.
const { Date: DateAtLoad, setTimeout: setTimeoutAtLoad, setImmediate } =
  globalThis as typeof globalThis & {
    setImmediate?: (callback: () => void) => unknown;
  };

/**
 * Asks for a turn in the best way that the host has, or else for a microtask. It
 * is cheaper than {@linkcode afterTurn}, but trusts the host to call back.
 */
export function requestTurn(callback: () => void): unknown {
  try {
    if (!onWorkers) {
      // The fakes of `node:test` carry no mark, but have another name.
      if (isReal(setImmediate) && setImmediate.name === "setImmediate") {
        return setImmediate(callback);
      }
      // A hidden tab throttles setTimeout to once a second, but not messages.
      const { port1, port2 } = new MessageChannel();
      port1.onmessage = () => {
        port1.close();
        callback();
      };
      return port2.postMessage(0);
    }
  } catch { /* jsdom has neither. */ }
  const set = [setTimeoutAtLoad, setTimeout].find(isReal);
  return set && trySetTimeout(callback, 0, set) ||
    Promise.resolve().then(callback);
}

/** Calls back once timers and I/O have had a turn. It needs no fake time to pass. */
export function afterTurn(callback: () => void): void {
  let called = false;
  const callOnce = () => {
    if (called) return;
    called = true;
    if (backstop) clearTimeout(backstop);
    callback();
  };
  // In case the turn never comes.
  const backstop = isReal(setTimeout) && trySetTimeout(callOnce, 1);
  requestTurn(callOnce);
}

/**
 * Breaks a long run of instant steps, so that timers and I/O get their turn.
 *
 * Time alone cannot tell a busy event loop from an idle one. So half way through
 * a stretch it asks for a turn and goes on, and it rests only if that turn has
 * not come by the end.
 */
export class Pacer {
  readonly #afterRest: (() => void) | undefined;
  #steps = 0;
  #since = 0;
  #turnRequested = false;
  #resting = false;

  constructor(afterRest?: () => void) {
    this.#afterRest = afterRest;
  }

  /** Counts a step, or says that it must wait for the next turn. */
  allows(): boolean {
    if (this.#resting) return false;
    const steps = this.#steps++;
    // Reading the clock takes half as long as an instant task. So it is read at
    // every 4th step, and at every 64th once the steps have proved quick.
    if (steps & (steps < 256 ? 3 : 63)) return true;
    // The jumps of fake timers are no real time.
    const now = Date === DateAtLoad ? Date.now() : 0;
    if (!steps) this.#since = now;
    else if (
      Math.abs(now - this.#since) >= HALF_STRETCH_TIME ||
      steps % HALF_STRETCH_STEPS === 0
    ) {
      this.#since = now;
      this.#resting = this.#turnRequested;
      this.#turnRequested = true;
      if (this.#resting) this.revive();
      else requestTurn(() => this.#resting || this.#startStretch());
    }
    return !this.#resting;
  }

  /** If it is resting, asks for the turn that ends the rest: once more, if need be. */
  revive(): void {
    if (!this.#resting) return;
    afterTurn(() => {
      this.#startStretch();
      this.#afterRest?.();
    });
  }

  #startStretch(): void {
    this.#resting = this.#turnRequested = false;
    this.#steps = 0;
  }
}
