import { LinkedList, type ListNode } from "../internal/linked_list.ts";
import { ignore } from "./source_reader.ts";

/** What `take` returns when no output is ready: `undefined` is an output. */
export const NO_OUTPUT: unique symbol = Symbol("no output");

/** The producing side of a stream. */
export interface Producer<T> {
  /** Whether every output has been taken, and no more will come. */
  readonly exhausted: boolean;
  /** Is called once, before all else but `stop`. */
  start?(): void;
  readAhead(): void;
  /** Returns the next output, if it is ready. It works after `stop` too. */
  take(): T | typeof NO_OUTPUT;
  /** Is called at every kind of end. */
  removeListeners?(): void;
  /** Ends its work early. The promise is that of its sources' clean-up. */
  stop(reason: unknown): Promise<unknown>;
}

/** A call of `next` that has no answer yet. */
interface PendingNext<T> extends ListNode<PendingNext<T>> {
  resolve(result: IteratorResult<T>): void;
  reject(error: unknown): void;
  promise: Promise<unknown> | undefined;
}

/** What the runtime gives to all async iterators, such as helper methods. */
const asyncIteratorPrototype: object = Object.getPrototypeOf(
  Object.getPrototypeOf(async function* () {}.prototype),
);

/** The error that ends a stream. */
interface Failure {
  readonly error: unknown;
  /** Whether it comes from an abort or a cancel, and so needs no handler. */
  readonly cancelled: boolean;
}

/**
 * The consuming side of a stream, and the one place where a stream ends.
 *
 * A native generator would not do: it holds back `return()` behind a `next()`
 * that is pending, so a stalled stage could never be stopped by the next one.
 */
export class OutputIterator<T> {
  readonly #producer: Producer<T>;
  readonly #pending = new LinkedList<PendingNext<T>>();
  /** `"failing"`: the outputs that were ready go out ahead of the error. */
  #state: "new" | "open" | "failing" | "ended" = "new";
  /** The error that the consumer has yet to be given. */
  #failure: Failure | undefined;
  #cleanUp: Promise<unknown> | undefined;

  constructor(producer: Producer<T>) {
    this.#producer = producer;
  }

  /** Makes the object that the user iterates. */
  generator(): AsyncGenerator<T> {
    return Object.assign(Object.create(asyncIteratorPrototype), {
      next: () => this.next(),
      return: async (value: unknown) => {
        await this.close(undefined);
        return { value: await value, done: true };
      },
      throw: async (error: unknown) => {
        await this.close(error).catch(ignore);
        throw error;
      },
      [Symbol.asyncDispose]: () => this.close(undefined),
    });
  }

  /** Starts the producer, unless it has started. */
  start(): void {
    if (this.#state !== "new") return;
    this.#state = "open";
    this.#producer.start?.();
    this.update();
  }

  next(): Promise<IteratorResult<T>> {
    this.start();
    if (this.#state === "open" && !this.#pending.size) {
      const value = this.#producer.take();
      if (value !== NO_OUTPUT) {
        this.#producer.readAhead();
        return Promise.resolve({ value, done: false });
      }
    }
    const answer = new Promise(this.#addPending);
    this.#pending.newest!.promise = answer;
    if (this.#state !== "open" || this.#producer.exhausted) this.update();
    return answer;
  }

  readonly #addPending = (
    resolve: PendingNext<T>["resolve"],
    reject: PendingNext<T>["reject"],
  ): void => {
    this.#pending.push({
      resolve,
      reject,
      promise: undefined,
      older: undefined,
      newer: undefined,
    });
  };

  /** Answers the consumer if it can. The producer calls it after each change. */
  update(): void {
    const producer = this.#producer;
    for (let call; (call = this.#pending.oldest);) {
      const value = this.#state === "ended" ? NO_OUTPUT : producer.take();
      if (
        value === NO_OUTPUT && this.#state === "open" && !producer.exhausted
      ) break;
      this.#pending.remove(call);
      if (value === NO_OUTPUT) this.#answerEnd(call);
      else call.resolve({ value, done: false });
    }
    if (this.#state === "open") producer.readAhead();
  }

  /** Ends with an error, which follows the outputs that are ready. */
  fail(error: unknown): void {
    const name = (error as Error | undefined)?.name;
    const cancelled = name === "AbortError" || name === "ClosedError";
    this.#stop("failing", error, { error, cancelled });
  }

  /** Ends with an error, and drops the outputs that are ready. */
  abort(error: unknown): void {
    this.#stop("ended", error, { error, cancelled: true });
  }

  /** Ends because the consumer has left. It rejects if the clean-up fails. */
  async close(reason: unknown): Promise<void> {
    const cleanUp = this.#stop("ended", reason);
    this.#state = "ended";
    this.#failure = undefined;
    await (cleanUp ?? this.#cleanUp);
  }

  #stop(
    state: "failing" | "ended",
    reason: unknown,
    failure?: Failure,
  ): Promise<unknown> | undefined {
    if (this.#state === "failing" || this.#state === "ended") return undefined;
    this.#state = state;
    this.#failure = failure;
    const cleanUp = this.#producer.stop(reason);
    this.#producer.removeListeners?.();
    this.#cleanUp = cleanUp.catch(ignore);
    this.update();
    return cleanUp;
  }

  #answerEnd({ resolve, reject, promise }: PendingNext<T>): void {
    if (this.#state === "open") this.#producer.removeListeners?.();
    const failure = this.#failure;
    this.#state = "ended";
    this.#failure = undefined;
    Promise.resolve(this.#cleanUp).then(() => {
      if (failure?.cancelled) promise!.catch(ignore);
      if (failure) reject(failure.error);
      else resolve({ value: undefined, done: true });
    });
  }
}
