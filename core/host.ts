// What differs between hosts. No other file asks which one it is in.

import { holdRequest, inThisRequest } from "./requests.ts";

type Callback = () => void;

// Taken at load, so that fake timers installed later do not replace them: a
// test that never moves its clock must not hang in a turn of the event loop.
const real = { Date, setTimeout };
const { setImmediate, navigator } = globalThis as unknown as {
  setImmediate?: (callback: Callback) => unknown;
  navigator?: { userAgent?: string };
};

const onWorkers = navigator?.userAgent === "Cloudflare-Workers";

/** {@linkcode holdRequest} on Workers, and nothing on any other host. */
export const hold: typeof holdRequest | undefined = onWorkers
  ? holdRequest
  : undefined;

/** Makes `action` safe to call from another request, where there are such. */
export function forAnyRequest(action: Callback): Callback {
  return onWorkers ? inThisRequest(action) : action;
}

/** The wall clock, or 0 under fake timers, whose jumps are no real time. */
export function realTime(): number {
  return Date === real.Date ? Date.now() : 0;
}

/** Like `setTimeout`, but silent where Workers forbids it: at module scope. */
export function setTimer(
  callback: Callback,
  delay: number,
  set: typeof setTimeout = setTimeout,
): ReturnType<typeof setTimeout> | undefined {
  try {
    return set(callback, delay);
  } catch {
    return undefined;
  }
}

/** Calls back once timers and I/O have had a turn. */
export function afterTurn(callback: Callback): void {
  if (onWorkers) setTimer(callback, 0, real.setTimeout);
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
