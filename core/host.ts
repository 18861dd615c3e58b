// What differs between hosts. No other file asks which one it is in.

import { inThisRequest, Requests } from "./requests.ts";

type Callback = () => void;

// Taken at load, so that fake timers installed later do not replace them: a
// test that never moves its clock must not hang in a turn of the event loop.
const real = { Date, setTimeout, clearTimeout };
const { setImmediate, clearImmediate, navigator } = globalThis as unknown as {
  setImmediate?: (callback: Callback) => unknown;
  clearImmediate: (handle: unknown) => void;
  navigator?: { userAgent?: string };
};

const onWorkers = navigator?.userAgent === "Cloudflare-Workers";

/** Watches the requests that share a dispatch: on Workers, and nowhere else. */
export function watchRequests(onBeat: Callback): Requests | undefined {
  return onWorkers ? new Requests(onBeat) : undefined;
}

/** Makes `action` safe to call from another request, where there are such. */
export function forAnyRequest(action: Callback): Callback {
  return onWorkers ? inThisRequest(action) : action;
}

/** The wall clock, or 0 under fake timers, whose jumps are no real time. */
export function realTime(): number {
  return Date === real.Date ? Date.now() : 0;
}

/** A timeout of the host. */
export interface Timer {
  clear(): void;
  /** Does nothing on hosts that have no process to keep alive. */
  keepAlive(keep: boolean): void;
}

/** Like `setTimeout`, but silent where Workers forbids it: at module scope. */
export function setTimer(
  delay: number,
  callback: Callback,
  { setTimeout, clearTimeout }: typeof real = globalThis,
): Timer | undefined {
  try {
    const handle = setTimeout(callback, delay);
    const refs = handle as unknown as { ref?: Callback; unref?: Callback };
    return {
      clear: () => clearTimeout(handle),
      keepAlive: (keep) => keep ? refs.ref?.() : refs.unref?.(),
    };
  } catch {
    return undefined;
  }
}

/**
 * Calls back once timers and I/O have had a turn, unless the function that it
 * returns is called first. Where no turn can be had, it returns nothing.
 */
export function afterTurn(callback: Callback): Callback | undefined {
  if (onWorkers) return setTimer(0, callback, real)?.clear;
  if (setImmediate) {
    const handle = setImmediate(callback);
    return () => clearImmediate(handle);
  }
  // A hidden tab throttles setTimeout to once a second, but not messages.
  const { port1, port2 } = new MessageChannel();
  port1.onmessage = callback;
  port2.postMessage(0);
  return () => port1.close();
}
