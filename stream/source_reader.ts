import { onAbort } from "../internal/abort.ts";
import { refuse } from "../internal/check.ts";
import { startTimer } from "../internal/timers.ts";
import type { Source } from "./types.ts";

/** How long a source's clean-up is awaited after the stream's signal aborts. */
const CLEAN_UP_GRACE = 1000;

type Step<T> = IteratorResult<T, unknown>;

interface AnyIterator<T> {
  next(): Step<T> | PromiseLike<Step<T>>;
  return?(): unknown;
}

/** Handles a rejection that nobody needs to see. */
export function ignore(): void {}

/**
 * An input may be a promise that rejects before its handler is called. That must
 * not end the process. Other thenables are left alone: `then` may start work.
 */
function markHandled(value: unknown): void {
  if (typeof value !== "object" || !value) return;
  try {
    if ("then" in value) Promise.prototype.then.call(value, undefined, ignore);
  } catch { /* It is no native promise. */ }
}

function isStream<T>(source: unknown): source is ReadableStream<T> {
  return typeof (source as ReadableStream)?.getReader === "function";
}

/** Reads any kind of source, one item at a time. It opens it on first use. */
export class SourceReader<T> {
  readonly #source: Source<T>;
  #iterator: AnyIterator<T> | undefined;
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
    // These can be searched ahead of their turn, without being consumed.
    if (
      Array.isArray(source) || source instanceof Set || source instanceof Map
    ) {
      source.forEach(markHandled);
    }
  }

  /**
   * Returns the next step, or its promise if the source is async. Pass what that
   * settles with to `endRead` or `failRead`. That saves each item a second promise.
   */
  read(): Step<T> | Promise<Step<T>> {
    this.#busy = true;
    let step;
    try {
      step = this.#open().next();
    } finally {
      this.#busy = false;
    }
    if (!this.#async) return this.endRead(step as Step<T>);
    this.#busy = true;
    return Promise.resolve(step);
  }

  /** Ends a read, and checks its step. */
  endRead(step: Step<T>): Step<T> {
    this.#busy = false;
    if (typeof step !== "object" || !step) {
      refuse("The result of a source's next()", "an object", step);
    }
    markHandled(step.value);
    return step;
  }

  /** Ends a read whose promise rejected. */
  failRead(): void {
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

  /**
   * Like `close`, but does not wait long after `signal` aborts. Some clean-ups
   * never end: cancelling one branch of a `tee()` waits for the other branch.
   */
  closeWithin(reason: unknown, signal?: AbortSignal): Promise<void> {
    let cancel: (() => void) | undefined, unlisten: (() => void) | undefined;
    return new Promise<void>((resolve, reject) => {
      this.close(reason).then(resolve, reject);
      unlisten = onAbort(
        signal,
        () => cancel = startTimer(CLEAN_UP_GRACE, resolve),
      );
    }).finally(() => {
      cancel?.();
      unlisten?.();
    });
  }

  /** Resolves once the source has cleaned up, however long that takes. */
  async closed(): Promise<void> {
    await this.#return(undefined).catch(ignore);
  }

  #return(reason: unknown): Promise<void> {
    this.#reason = reason;
    return this.#closing ??= (async () => void await this.#open().return?.())();
  }

  #open(): AnyIterator<T> {
    if (this.#iterator) return this.#iterator;
    const source = this.#source as Iterable<T> & Partial<AsyncIterable<T>>;
    this.#async = isStream(source) || !!source[Symbol.asyncIterator];
    return this.#iterator = isStream<T>(source)
      ? this.#openStream(source)
      : source[Symbol.asyncIterator]?.() ?? source[Symbol.iterator]();
  }

  /** A stream's own iterator could not cancel it while a read is stalled. */
  #openStream(stream: ReadableStream<T>): AnyIterator<T> {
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
