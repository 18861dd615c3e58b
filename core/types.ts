import type { Rate } from "../internal/rate_window.ts";
import type { Retry } from "../internal/retry.ts";
import type { Queue } from "../queues/queue.ts";

export type { Retry };

/** The options of a `Dispatch`. Times are in milliseconds. */
export interface DispatchOptions {
  /** The concurrency limit. At 0, no task starts. Default: `Infinity`. */
  maxGo?: number | undefined;
  /** A new, empty queue. Default: by key, then first in, first out. */
  queue?: Queue | undefined;
  /** If `false`, no task starts until `start()`. Default: `true`. */
  autoStart?: boolean | undefined;
  /** How many tasks may wait, in addition to the free slots. Default: no limit. */
  capacity?: number | undefined;
  /** The rate limit: how often tasks may start. Default: no limit. */
  rate?: Rate | undefined;
  /** The default `timeout` of its tasks. */
  timeout?: number | undefined;
  /** The default `retry` of its tasks. */
  retry?: number | Retry | undefined;
  /** How long a function may keep its slot after an abort. Default: 10,000. */
  grace?: number | undefined;
  /** Aborting it closes the dispatch and cancels every task. */
  signal?: AbortSignal | undefined;
  /** Is called when a task of `enqueue` or `submit` fails. Default: `console.error`. */
  onError?: ((error: unknown, task: TaskInfo) => void) | undefined;
}

/** The options of one task. Times are in milliseconds. */
export interface TaskOptions {
  /** The priority: a lower key runs sooner. Default: 0. */
  key?: number | undefined;
  /** Its group in a `GroupQueue`. With other queues it is only a label. */
  group?: string | undefined;
  /**
   * How much it uses of each budget of a `GroupQueue`, by the budget's name.
   * Each amount is a finite number, 0 or more. Default: 1 of each budget.
   */
  cost?: Record<string, number> | undefined;
  /** A label for events and the monitor. */
  name?: string | undefined;
  /** How long it waits before it joins the queue. */
  delay?: number | undefined;
  /** The time limit for each attempt, from its start. `Infinity` means no limit. */
  timeout?: number | undefined;
  /** A number is short for `{ times }`. Missing fields come from the dispatch. */
  retry?: number | Retry | undefined;
  /** Aborting it cancels the task. Use it for a deadline over all attempts. */
  signal?: AbortSignal | undefined;
}

/** The function of a task. */
export type TaskFn<T> = (task: Task) => T | PromiseLike<T>;

/** The argument of a task's function, for one attempt. You can destructure it. */
export interface Task {
  /** The id of the task, which is the same for every attempt. */
  readonly id: number;
  /** The number of this attempt, from 1. */
  readonly attempt: number;
  /** Aborts on a cancellation or timeout. A getter, so `{ ...task }` omits it. */
  readonly signal: AbortSignal;
  /**
   * Frees the slot until `promise` settles, and then queues for one again.
   * If the attempt is aborted meanwhile, it rejects immediately with the reason.
   */
  waitFor<T>(promise: PromiseLike<T>): Promise<T>;
}

/** The result of a task, with its id: 0 if the task was not accepted. */
export type TaskPromise<T> = Promise<T> & { readonly id: number };

/** What can happen to a task. `"started"` comes once for each attempt. */
export type TaskEventName =
  | "enqueued"
  | "started"
  | "retrying"
  | "succeeded"
  | "failed"
  | "cancelled";

/** The state of a task. The last three are final. */
export type TaskState =
  | "delayed"
  | "queued"
  | "running"
  | "suspended"
  | "succeeded"
  | "failed"
  | "cancelled";

/** A snapshot of a task. */
export interface TaskInfo {
  /** 1, 2, 3, … in order of acceptance. */
  id: number;
  /** The state of the task. */
  state: TaskState;
  /** Its current key. */
  key: number;
  /** The number of its latest attempt: 0 before the first. */
  attempt: number;
  /** The group that it was given. */
  group?: string | undefined;
  /** The name that it was given. */
  name?: string | undefined;
  /** What it returned, in a `"succeeded"` event. */
  result?: unknown;
  /** The cause, in a `"retrying"`, `"failed"` or `"cancelled"` event. */
  error?: unknown;
}

/** The gauges and counters of a dispatch. */
export interface Stats {
  /** Tasks waiting: queued, delayed, or between attempts. */
  length: number;
  /** The highest that `length` has been. */
  maxLength: number;
  /** Tasks that hold a slot. */
  running: number;
  /** Tasks inside `waitFor`. */
  suspended: number;
  /** Tasks accepted so far. */
  enqueued: number;
  /** Tasks that ended with a result. */
  succeeded: number;
  /** Tasks whose last attempt failed. */
  failed: number;
  /** Tasks that were cancelled. */
  cancelled: number;
  /** Failed attempts that were followed by a retry. */
  retried: number;
  /** Aborted functions that had not returned when `grace` passed. */
  abandoned: number;
}
