import { Lane } from "../internal/lane.ts";
import { requestEnded, type Requests } from "./requests.ts";
import { onAbort } from "./signals.ts";

interface Waiter {
  readonly id: number;
  readonly proceed: () => void;
  readonly reject: (reason: unknown) => void;
}

/**
 * Callers that wait for a condition, first come first served. Each has a
 * promise of its own, since a shared one would resume in the wrong request on
 * Workers.
 */
export class Waiters {
  readonly #line = new Lane<Waiter>();
  readonly #condition: () => boolean;
  readonly #requests: Requests | undefined;

  constructor(condition: () => boolean, requests: Requests | undefined) {
    this.#condition = condition;
    this.#requests = requests;
  }

  get length(): number {
    return this.#line.length;
  }

  /**
   * Does `action` the moment that it is this caller's turn and the condition
   * holds, and gives its result. Rejects if `signal` aborts first.
   */
  async wait<T = void>(action?: () => T, signal?: AbortSignal): Promise<T> {
    const line = this.#line;
    if (!line.length && this.#condition()) return action?.() as T;
    if (signal?.aborted) throw signal.reason;
    const id = line.lastId + 1;
    const leave = (reason: unknown) => line.take(id)?.reject(reason);
    const unlisten = signal && onAbort(signal, leave);
    const unhold = this.#requests?.hold(() => leave(requestEnded()));
    return await new Promise<T>((resolve, reject) => {
      line.push({ id, proceed: () => resolve(action?.() as T), reject });
    }).finally(() => {
      unlisten?.();
      unhold?.();
    });
  }

  /** Lets callers go on for as long as the condition holds. */
  admit(): void {
    while (this.#line.length && this.#condition()) {
      this.#line.shift()!.proceed();
    }
  }

  /** Turns every caller away. */
  rejectAll(reason: unknown): void {
    while (this.#line.length) this.#line.shift()!.reject(reason);
  }
}
