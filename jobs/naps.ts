/** Above this, `setTimeout` fires at once. */
const LONGEST = 2 ** 31 - 1;

/** Waits that can all be cut short, so that no timer outlives its owner. */
export class Naps {
  readonly #sleepers = new Set<() => void>();
  #over = false;

  /** Whether `end` was called. */
  get over(): boolean {
    return this.#over;
  }

  /** Resolves after `ms` (24 days at most), or sooner once `event` settles. */
  take(ms: number, event?: Promise<unknown>): Promise<void> {
    return new Promise((resolve) => {
      const timer = ms < Infinity && !this.#over
        ? setTimeout(wake, Math.min(ms, LONGEST))
        : undefined;
      const sleepers = this.#sleepers.add(wake);
      function wake() {
        if (timer !== undefined) clearTimeout(timer);
        sleepers.delete(wake);
        resolve();
      }
      event?.then(wake, wake);
      if (this.#over) wake();
    });
  }

  /** Ends the present naps. */
  wake(): void {
    for (const wake of this.#sleepers) wake();
  }

  /** Ends the present naps, and all later ones at once. */
  end(): void {
    this.#over = true;
    this.wake();
  }
}
