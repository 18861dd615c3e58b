type Callback = (reason: unknown) => void;

const audiences = new WeakMap<AbortSignal, Set<Callback>>();

function listener(event: Event): void {
  const signal = event.target as AbortSignal;
  for (const callback of audiences.get(signal)!) callback(signal.reason);
}

/**
 * Calls back when `signal` aborts, or at once if it has, unless the function
 * that this returns is called first. A signal gets one listener, however many
 * tasks share it.
 */
export function onAbort(
  signal: AbortSignal | undefined,
  callback: Callback,
): (() => void) | undefined {
  if (signal?.aborted) callback(signal.reason);
  if (!signal || signal.aborted) return undefined;
  const audience = audiences.get(signal) ?? new Set();
  audiences.set(signal, audience);
  if (!audience.size) signal.addEventListener("abort", listener);
  audience.add(callback);
  return () => {
    if (audience.delete(callback) && !audience.size) {
      signal.removeEventListener("abort", listener);
    }
  };
}
