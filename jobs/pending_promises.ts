/** Promises that must have settled before their owner may close. */
export class PendingPromises {
  readonly #promises = new Set<Promise<unknown>>();

  /** Remembers a promise until it settles. */
  add(promise: Promise<unknown>): void {
    const forget = () => this.#promises.delete(promise);
    this.#promises.add(promise);
    promise.then(forget, forget);
  }

  /** Resolves once those added so far have settled. */
  async settled(): Promise<void> {
    await Promise.allSettled(this.#promises);
  }
}
