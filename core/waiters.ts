import { Heap, type HeapNode } from "../internal/heap.ts";
import { waitInRequest } from "../internal/host.ts";

interface Waiter extends HeapNode {
  proceed(): void;
}

/** Callers that wait for a condition, first come first served. */
export class Waiters {
  readonly #waiters = new Heap<Waiter>();
  #count = 0;
  readonly #condition: () => boolean;

  constructor(condition: () => boolean) {
    this.#condition = condition;
  }

  get length(): number {
    return this.#waiters.nodes.length;
  }

  /**
   * Does `action` the moment that it is this caller's turn and the condition
   * holds, and gives its result. Rejects if `signal` aborts first.
   */
  wait<T = void>(action?: () => T, signal?: AbortSignal): Promise<T> {
    if (!this.length && this.#condition()) {
      return new Promise((resolve) => resolve(action?.() as T));
    }
    return waitInRequest<T>((resolve, reject) => {
      const proceed = () => {
        try {
          // Through a promise, so that the callers of `run` hear first.
          resolve(Promise.resolve(action?.() as T));
        } catch (error) {
          reject(error);
        }
      };
      const waiter = { id: this.#count++, index: -1, proceed };
      this.#waiters.set(waiter, 0);
      return () => this.#waiters.delete(waiter);
    }, signal);
  }

  /** Lets callers go on for as long as the condition holds. */
  admit(): void {
    while (this.length && this.#condition()) {
      const waiter = this.#waiters.first!;
      this.#waiters.delete(waiter);
      waiter.proceed();
    }
  }
}
