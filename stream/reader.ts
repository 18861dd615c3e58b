import { refuse } from "../internal/check.ts";
import type { Source } from "./types.ts";

type Step<T> = IteratorResult<T, unknown>;

interface Cursor<T> {
  next(): Step<T> | PromiseLike<Step<T>>;
  return?(): unknown;
}

/** For a rejection that nobody is left to hear. */
export function ignore(): void {}

function isStream<T>(source: unknown): source is ReadableStream<T> {
  return typeof (source as ReadableStream)?.getReader === "function";
}

/** Reads any kind of source, one item at a time. It opens it on first use. */
export class Reader<T> {
  readonly #source: Source<T>;
  #cursor: Cursor<T> | undefined;
  #async = false;
  #busy = false;
  #reason: unknown;
  #closing: Promise<void> | undefined;

  /** `name` is for the error, if `source` is not one. */
  constructor(name: string, source: Source<T>) {
    const methods = Object(source);
    if (
      typeof methods[Symbol.asyncIterator] !== "function" &&
      typeof methods[Symbol.iterator] !== "function" && !isStream(source)
    ) refuse(name, "an iterable or an async iterable", source);
    this.#source = source;
  }

  /**
   * Gives the next step, or its promise if the source is async. Pass what that
   * settles with to `arrived` or `failed`: it saves each item a second promise.
   */
  read(): Step<T> | Promise<Step<T>> {
    this.#busy = true;
    let step;
    try {
      step = this.#open().next();
    } finally {
      this.#busy = false;
    }
    if (!this.#async) return this.arrived(step as Step<T>);
    this.#busy = true;
    return Promise.resolve(step);
  }

  /** Ends a read, and checks its step. */
  arrived(step: Step<T>): Step<T> {
    this.#busy = false;
    return typeof step === "object" && step
      ? step
      : refuse("The result of a source's next()", "an object", step);
  }

  /** Ends a read whose promise rejected. */
  failed(): void {
    this.#busy = false;
  }

  /**
   * Tells the source to stop. The promise is that of its clean-up, unless it is
   * busy: a generator answers `return()` only after `next()`, which may be never.
   */
  close(reason: unknown): Promise<void> {
    if (!this.#busy) return this.#return(reason);
    // Not at once: the source itself may be the caller, and cannot be re-entered.
    Promise.resolve().then(() => this.#return(reason)).catch(ignore);
    return Promise.resolve();
  }

  /** Resolves once the source has cleaned up, however long that takes. */
  async closed(): Promise<void> {
    await this.#return(undefined).catch(ignore);
  }

  #return(reason: unknown): Promise<void> {
    this.#reason = reason;
    return this.#closing ??= (async () => void await this.#open().return?.())();
  }

  #open(): Cursor<T> {
    if (this.#cursor) return this.#cursor;
    const source = this.#source as Iterable<T> & Partial<AsyncIterable<T>>;
    this.#async = isStream(source) || !!source[Symbol.asyncIterator];
    return this.#cursor = isStream<T>(source)
      ? this.#openStream(source)
      : source[Symbol.asyncIterator]?.() ?? source[Symbol.iterator]();
  }

  /** A stream's own iterator could not cancel it while a read is stalled. */
  #openStream(stream: ReadableStream<T>): Cursor<T> {
    const reader = stream.getReader();
    let locked = true;
    const unlock = () => {
      if (locked) reader.releaseLock();
      locked = false;
    };
    return {
      next: async () => {
        const step = await reader.read();
        if (step.done) unlock();
        return step as Step<T>;
      },
      return: () => {
        if (!locked) return;
        const cancelled = reader.cancel(this.#reason);
        unlock();
        return cancelled;
      },
    };
  }
}
