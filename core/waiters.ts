import { Heap, type HeapNode } from "../internal/heap.ts";
import { hold } from "./host.ts";
import { requestEnded } from "./requests.ts";
import { onAbort } from "./signals.ts";

interface Waiter extends HeapNode {
  proceed(): void;
}

type Undo = (() => void) | undefined;

/**
 * Callers that wait for a condition, first come first served. Each has a
 * promise of its own, since a shared one would resume in the wrong request on
 * Workers.
 */
export class Waiters {
  readonly #line = new Heap<Waiter>();
  #count = 0;
  readonly #condition: () => boolean;

  constructor(condition: () => boolean) {
    this.#condition = condition;
  }

  get length(): number {
    return this.#line.nodes.length;
  }

  /**
   * Does `action` the moment that it is this caller's turn and the condition
   * holds, and gives its result. Rejects if `signal` aborts first.
   */
  wait<T = void>(action?: () => T, signal?: AbortSignal): Promise<T> {
    // deno-lint-ignore require-await
    const act = async () => action?.() as T;
    if (!this.length && this.#condition()) return act();
    let unlisten: Undo, unhold: Undo;
    return new Promise<T>((resolve, reject) => {
      const waiter = {
        id: this.#count++,
        index: -1,
        proceed: () => resolve(act()),
      };
      const leave = (reason: unknown) => {
        this.#line.delete(waiter);
        reject(reason);
      };
      this.#line.set(waiter, 0);
      unhold = hold?.(() => leave(requestEnded()));
      unlisten = onAbort(signal, leave);
    }).finally(() => {
      unlisten?.();
      unhold?.();
    });
  }

  /** Lets callers go on for as long as the condition holds. */
  admit(): void {
    while (this.length && this.#condition()) {
      const waiter = this.#line.first!;
      this.#line.delete(waiter);
      waiter.proceed();
    }
  }
}
