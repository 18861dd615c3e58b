/** Above this, `setTimeout` fires at once. */
const MAX_TIMEOUT = 2 ** 31 - 1;

/** Waits that can all be cut short, so that no timer outlives its owner. */
export class Sleeper {
  readonly #wakers = new Set<() => void>();
  #closed = false;

  /** Whether `close` was called. */
  get closed(): boolean {
    return this.#closed;
  }

  /** Resolves after `ms` (24 days at most), or sooner once `event` settles. */
  sleep(ms: number, event?: Promise<unknown>): Promise<void> {
    return new Promise((resolve) => {
      const timer = ms < Infinity && !this.#closed
        ? setTimeout(wake, Math.min(ms, MAX_TIMEOUT))
        : undefined;
      const wakers = this.#wakers.add(wake);
      function wake() {
        if (timer !== undefined) clearTimeout(timer);
        wakers.delete(wake);
        resolve();
      }
      event?.then(wake, wake);
      if (this.#closed) wake();
    });
  }

  /** Ends the current sleeps. */
  wake(): void {
    for (const wake of this.#wakers) wake();
  }

  /** Ends the current sleeps, and all later ones at once. */
  close(): void {
    this.#closed = true;
    this.wake();
  }
}
