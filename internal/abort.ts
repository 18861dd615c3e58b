type Callback = (reason: unknown) => void;

const callbacksOf = new WeakMap<AbortSignal, Set<Callback>>();

function listener(event: Event): void {
  const signal = event.target as AbortSignal;
  const callbacks = callbacksOf.get(signal);
  callbacksOf.delete(signal);
  callbacks?.forEach((callback) => callback(signal.reason));
}

/**
 * Calls back when `signal` aborts, or at once if it has, unless the function
 * that this returns is called first.
 *
 * A signal gets one listener, however many tasks share it, and only the first
 * of them reads it. On Workers, a blocked `submit` is that first one: another
 * request accepts its task, and may not read its signal.
 */
export function onAbort(
  signal: AbortSignal | undefined,
  callback: Callback,
): (() => void) | undefined {
  if (!signal) return undefined;
  const callbacks = callbacksOf.get(signal) ?? new Set();
  if (!callbacks.size) {
    if (signal.aborted) return void callback(signal.reason);
    callbacksOf.set(signal, callbacks);
    signal.addEventListener("abort", listener);
  }
  callbacks.add(callback);
  return () => {
    if (callbacks.delete(callback) && !callbacks.size) {
      signal.removeEventListener("abort", listener);
    }
  };
}
