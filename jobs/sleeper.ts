import { startTimer } from "../internal/timers.ts";

/** Sleeps that can be ended early, so that no timer outlives its owner. */
export class Sleeper {
  /** Whether `close` was called. */
  closed = false;
  readonly #wakers = new Set<() => void>();

  /** Resolves to `true` after `ms`, or to `false` once it is woken or `event` settles. */
  sleep(ms: number, event?: Promise<unknown>): Promise<boolean> {
    if (this.closed) return Promise.resolve(false);
    return new Promise((resolve) => {
      const end = (timedOut: boolean) => {
        cancelTimer();
        this.#wakers.delete(wake);
        resolve(timedOut);
      };
      const wake = () => end(false);
      const cancelTimer = startTimer(ms, () => end(true));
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
