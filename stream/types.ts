import type { Dispatch, Task, TaskOptions } from "../mod.ts";

/** The inputs: an array, a generator, a `ReadableStream` or another stream. */
export type Source<T> = Iterable<T> | AsyncIterable<T>;

/** The function that runs for each input, as a task. */
export type Handler<In, Out> = (
  input: In,
  task: Task,
) => Out | PromiseLike<Out>;

/** Takes a handler, and returns a handler that wraps it. */
export type Middleware<In, Out> = (next: Handler<In, Out>) => Handler<In, Out>;

/** The options of a stream. Pass exactly one of `maxGo` and `dispatch`. */
export interface StreamOptions<In> {
  /** Its own concurrency limit: an integer of 1 or more, or `Infinity`. */
  maxGo?: number | undefined;
  /** A dispatch to share. Its limits and defaults apply. */
  dispatch?: Dispatch | undefined;
  /** If `false`, each output comes as soon as it is ready. Default: `true`. */
  ordered?: boolean | undefined;
  /**
   * How many inputs may be read ahead, in addition to `maxGo`. Default: `maxGo`.
   * If `maxGo` is `Infinity`, this alone limits the inputs that are read and not
   * yet consumed, and the default is 64.
   */
  buffer?: number | undefined;
  /** Aborting it ends the stream, which throws the reason of the abort. */
  signal?: AbortSignal | undefined;
  /** The options of every task, or a function that returns them for an input. */
  task?: TaskOptions | ((input: In) => TaskOptions) | undefined;
  /** Is called for each input that fails, and the stream continues. */
  skipOnError?: ((error: unknown, input: In) => void) | undefined;
}
