import type { Dispatch } from "../core/dispatch.ts";
import type { TaskOptions, TaskPromise } from "../core/types.ts";
import type { GroupQueue } from "../queues/group_queue.ts";

/** The options of `limitFetch`. Times are in milliseconds. */
export interface LimitFetchOptions {
  /** How many requests may run at once, over all hosts. Default: 64. */
  maxGo?: number | undefined;
  /**
   * The most requests that may run at once for each host. Default: 16, unless the
   * queue gives that host a finite `maxGo`.
   */
  perHost?: number | undefined;
  /** A new, empty queue, for your own rates, budgets and store. */
  queue?: GroupQueue | undefined;
  /** How many calls may wait beyond the free slots. Default: no limit. */
  capacity?: number | undefined;
  /** Whether to search for the limits that a host does not announce. Default: `true`. */
  adaptive?: boolean | undefined;
  /** How many retries may follow the first attempt. Default: 5. */
  retry?: number | undefined;
  /**
   * Decides whether to retry after an error, or a status of 400 or more. Return
   * `undefined` to use the default rule. `response` is a copy, which you may read.
   */
  shouldRetry?:
    | ((
      failure: FetchCall & {
        response?: Response;
        error?: unknown;
        attempt: number;
      },
    ) => boolean | undefined | PromiseLike<boolean | undefined>)
    | undefined;
  /**
   * The longest time that an attempt may wait for the headers, and then for each
   * chunk of the body. Default: no limit.
   */
  idleTimeout?: number | undefined;
  /** The longest pause that a server may ask for. Default: 300,000. */
  maxPause?: number | undefined;
  /** Returns the task options of a call. Use it for calls that an SDK makes. */
  task?: ((call: FetchCall) => FetchTask | undefined) | undefined;
  /** Sends each attempt. Default: the global `fetch` at the time of the call. */
  fetch?: FetchLike | undefined;
}

/** A call, as the `task` and `shouldRetry` options see it. */
export interface FetchCall {
  /** The absolute URL. */
  url: URL;
  /** The method, in upper case. */
  method: string;
  /** The headers that the caller gave. */
  headers: Headers;
  /** The body, if it was given as `init.body`. */
  body?: NonNullable<RequestInit["body"]>;
}

/** The task options that a call may have. */
export type FetchTask = Pick<TaskOptions, "key" | "group" | "name" | "cost">;

/**
 * Any `fetch`, such as undici's or that of a Workers binding. It is called with
 * the absolute URL as a string, or with the caller's `Request`, and an `init`.
 */
export type FetchLike = (
  // Each implementation has its own Request and RequestInit, and none fits another.
  // deno-lint-ignore no-explicit-any
  input: any,
  // deno-lint-ignore no-explicit-any
  init: any,
) => PromiseLike<{ status: number; headers: Pick<Headers, "get"> }>;

/** A `fetch` that keeps to each host's limits. On Bun it also has `preconnect`. */
export interface LimitedFetch extends Pick<typeof fetch, keyof typeof fetch> {
  /** Queues a request. The promise resolves when the headers have arrived. */
  (
    input: string | URL | Request,
    init?: RequestInit & { task?: FetchTask | undefined },
  ): TaskPromise<Response>;
  /** Runs the calls. Use it to change `maxGo`, re-key, cancel, stop or close. */
  readonly dispatch: Dispatch;
  /** Has a group for each host. Use it to pause, configure or look at one. */
  readonly queue: GroupQueue;
}
