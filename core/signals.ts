type Callback = (reason: unknown) => void;

const audiences = new WeakMap<AbortSignal, Set<Callback>>();

function listener(event: Event): void {
  const signal = event.target as AbortSignal;
  const audience = audiences.get(signal);
  audiences.delete(signal);
  audience?.forEach((callback) => callback(signal.reason));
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
  const audience = audiences.get(signal) ?? new Set();
  if (!audience.size) {
    if (signal.aborted) return void callback(signal.reason);
    audiences.set(signal, audience);
    signal.addEventListener("abort", listener);
  }
  audience.add(callback);
  return () => {
    if (audience.delete(callback) && !audience.size) {
      signal.removeEventListener("abort", listener);
    }
  };
}
