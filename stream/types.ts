import type { Dispatch, Task, TaskOptions } from "../mod.ts";

/** Where inputs come from: an array, a generator, a `ReadableStream`, a stage. */
export type Source<T> = Iterable<T> | AsyncIterable<T>;

/** The work for one input, which runs as a task. */
export type Handler<In, Out> = (
  input: In,
  task: Task,
) => Out | PromiseLike<Out>;

/** Wraps a handler in another of the same shape. */
export type Middleware<In, Out> = (next: Handler<In, Out>) => Handler<In, Out>;

/** The options of a stream. Give exactly one of `maxGo` and `dispatch`. */
export interface StreamOptions<In> {
  /** A limit of its own: an integer, 1 or more, or `Infinity`. */
  maxGo?: number | undefined;
  /** A dispatch that it shares, whose limits and defaults apply. */
  dispatch?: Dispatch | undefined;
  /** With `false`, outputs come as they are ready. Default: `true`. */
  ordered?: boolean | undefined;
  /**
   * How many inputs beyond `maxGo` may be taken and not yet consumed. Default:
   * `maxGo`. With an infinite `maxGo` it is the whole window, by default 64.
   */
  buffer?: number | undefined;
  /** Aborting it ends the stream with its reason. */
  signal?: AbortSignal | undefined;
  /** The options of every task, or a function that gives those of each. */
  task?: TaskOptions | ((input: In) => TaskOptions) | undefined;
  /** Is told of each input that fails, and the stream goes on. */
  skipOnError?: ((error: unknown, input: In) => void) | undefined;
}
