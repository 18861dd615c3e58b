type Callback = (reason: unknown) => void;

interface Audience {
  readonly callbacks: Set<Callback>;
  readonly listener: () => void;
}

const audiences = new WeakMap<AbortSignal, Audience>();

/**
 * Calls back when `signal` aborts, until the function that it returns is
 * called. A signal gets one listener, however many tasks share it.
 */
export function onAbort(signal: AbortSignal, callback: Callback): () => void {
  const audience: Audience = audiences.get(signal) ?? {
    callbacks: new Set(),
    listener: () => audience.callbacks.forEach((each) => each(signal.reason)),
  };
  const { callbacks, listener } = audience;
  if (callbacks.size === 0) {
    audiences.set(signal, audience);
    signal.addEventListener("abort", listener);
  }
  callbacks.add(callback);
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0) {
      audiences.delete(signal);
      signal.removeEventListener("abort", listener);
    }
  };
}
