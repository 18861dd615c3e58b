import { ignore } from "./reader.ts";

/** What `take` gives when no output is ready: `undefined` is an output. */
export const NOTHING: unique symbol = Symbol("nothing");

/** The producing side of a stream. */
export interface Feed<T> {
  /** Whether every output has been taken, and no more will come. */
  readonly exhausted: boolean;
  /** Is called once, before all else but `stop`. */
  start?(): void;
  /** Reads ahead as far as it may. */
  fill(): void;
  /** Gives the output that is next, if it is ready. It works after `stop` too. */
  take(): T | typeof NOTHING;
  /** Lets go of what it listens to. It is called at every kind of end. */
  release?(): void;
  /** Ends its work early. The promise is that of its sources' clean-up. */
  stop(reason: unknown): Promise<unknown>;
}

interface Request<T> {
  resolve(result: IteratorResult<T>): void;
  reject(error: unknown): void;
  next: Request<T> | undefined;
}

/** What the runtime gives to all async iterators, such as helper methods. */
const asyncIteratorPrototype: object = Object.getPrototypeOf(
  Object.getPrototypeOf(async function* () {}.prototype),
);

/**
 * The consuming side of a stream, and the one place where a stream ends.
 *
 * A native generator would not do: it holds back `return()` behind a `next()`
 * that is pending, so a stalled stage could never be stopped by the next one.
 */
export class Outlet<T> {
  readonly #feed: Feed<T>;
  /** The ends of the list of calls of `next` that have no answer yet. */
  #first: Request<T> | undefined;
  #last: Request<T> | undefined;
  /** `"failing"`: the outputs that were ready go out ahead of the error. */
  #state: "new" | "open" | "failing" | "ended" = "new";
  /** The error that the consumer has yet to be given. */
  #failure: { error: unknown } | undefined;
  #cleanUp: Promise<unknown> | undefined;

  constructor(feed: Feed<T>) {
    this.#feed = feed;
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

  /** Sets the feed going, unless it has begun. */
  start(): void {
    if (this.#state !== "new") return;
    this.#state = "open";
    this.#feed.start?.();
    this.update();
  }

  next(): Promise<IteratorResult<T>> {
    this.start();
    if (this.#state === "open" && !this.#first) {
      const value = this.#feed.take();
      if (value !== NOTHING) {
        this.#feed.fill();
        return Promise.resolve({ value, done: false });
      }
    }
    const answer = new Promise(this.#addRequest);
    if (this.#state !== "open" || this.#feed.exhausted) this.update();
    return answer;
  }

  readonly #addRequest = (
    resolve: Request<T>["resolve"],
    reject: Request<T>["reject"],
  ): void => {
    const request = { resolve, reject, next: undefined };
    if (this.#first) this.#last!.next = request;
    else this.#first = request;
    this.#last = request;
  };

  /** Answers the consumer if it can. The feed calls it after each change. */
  update(): void {
    const feed = this.#feed;
    for (let request; (request = this.#first);) {
      const value = this.#state === "ended" ? NOTHING : feed.take();
      if (value === NOTHING && this.#state === "open" && !feed.exhausted) break;
      this.#first = request.next;
      if (!this.#first) this.#last = undefined;
      if (value === NOTHING) this.#answerEnd(request);
      else request.resolve({ value, done: false });
    }
    if (this.#state === "open") feed.fill();
  }

  /** Ends with an error, which follows the outputs that are ready. */
  fail(error: unknown): void {
    this.#stop("failing", error, { error });
  }

  /** Ends with an error, and drops the outputs that are ready. */
  abort(error: unknown): void {
    this.#stop("ended", error, { error });
  }

  /** Ends because the consumer has left. It rejects if the clean-up fails. */
  async close(reason: unknown): Promise<void> {
    const cleanUp = this.#stop("ended", reason, undefined);
    this.#state = "ended";
    this.#failure = undefined;
    await (cleanUp ?? this.#cleanUp);
  }

  #stop(
    state: "failing" | "ended",
    reason: unknown,
    failure: { error: unknown } | undefined,
  ): Promise<unknown> | undefined {
    if (this.#state === "failing" || this.#state === "ended") return undefined;
    this.#state = state;
    this.#failure = failure;
    this.#feed.release?.();
    const cleanUp = this.#feed.stop(reason);
    this.#cleanUp = cleanUp.catch(ignore);
    this.update();
    return cleanUp;
  }

  #answerEnd({ resolve, reject }: Request<T>): void {
    if (this.#state === "open") this.#feed.release?.();
    const failure = this.#failure;
    this.#state = "ended";
    this.#failure = undefined;
    Promise.resolve(this.#cleanUp).then(() => {
      if (failure) reject(failure.error);
      else resolve({ value: undefined, done: true });
    });
  }
}
