import { startTimer } from "../internal/timers.ts";

/** Sleeps that can be ended early, so that no timer outlives its owner. */
export class Sleeper {
  /** Whether `close` was called. */
  closed = false;
  readonly #wakers = new Set<() => void>();

  /** Resolves after `ms`, or sooner once `event` settles. */
  sleep(ms: number, event?: Promise<unknown>): Promise<void> {
    if (this.closed) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = () => {
        cancelTimer();
        this.#wakers.delete(wake);
        resolve();
      };
      const cancelTimer = startTimer(ms, wake);
      this.#wakers.add(wake);
      event?.then(wake, wake);
    });
  }

  /** Ends the current sleeps. */
  wake(): void {
    for (const wake of this.#wakers) wake();
  }

  /** Ends the current sleeps, and all later ones at once. */
  close(): void {
    this.closed = true;
    this.wake();
  }
}
