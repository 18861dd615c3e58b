import type { Rate } from "../internal/rate_window.ts";
import type { Retry } from "../internal/retry.ts";
import type { Queue } from "../queues/queue.ts";

export type { Retry };

/** The options of a `Dispatch`. Times are in milliseconds. */
export interface DispatchOptions {
  /** How many tasks may hold a slot at once. Default: `Infinity`. */
  maxGo?: number | undefined;
  /** A new, empty queue. Default: by key, then first in, first out. */
  queue?: Queue | undefined;
  /** With `false`, nothing runs until `start()`. Default: `true`. */
  autoStart?: boolean | undefined;
  /** How many tasks may wait beyond the free slots. Default: no limit. */
  capacity?: number | undefined;
  /** How often tasks may start. Default: no limit. */
  rate?: Rate | undefined;
  /** The default `timeout` of its tasks. */
  timeout?: number | undefined;
  /** The default `retry` of its tasks. */
  retry?: number | Retry | undefined;
  /** How long an aborted task that runs on keeps its slot. Default: 10,000. */
  grace?: number | undefined;
  /** Aborting it closes the dispatch and cancels every task. */
  signal?: AbortSignal | undefined;
  /** Gets the final failures of `enqueue` and `submit`. Default: `console.error`. */
  onError?: ((error: unknown, task: TaskInfo) => void) | undefined;
}

/** The options of one task. Times are in milliseconds. */
export interface TaskOptions {
  /** Lower runs sooner. Default: 0. */
  key?: number | undefined;
  /** Its group in a `GroupQueue`. Elsewhere it is a label. */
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
  /** The limit for each attempt, from its start. `Infinity` is none. */
  timeout?: number | undefined;
  /** A number is `times`. Fields left out come from the dispatch's default. */
  retry?: number | Retry | undefined;
  /** Aborting it cancels the task. Use it for a deadline over all attempts. */
  signal?: AbortSignal | undefined;
}

/** The work of a task. */
export type TaskFn<T> = (task: Task) => T | PromiseLike<T>;

/** What a task's function is given for one attempt. It may be destructured. */
export interface Task {
  /** The same for every attempt. */
  readonly id: number;
  /** Counts from 1. */
  readonly attempt: number;
  /** Aborts on a cancel or a timeout. Made on first use: spreading loses it. */
  readonly signal: AbortSignal;
  /**
   * Gives up the slot until `promise` settles, and then queues for one again.
   * If the attempt is aborted meanwhile, it rejects at once with the reason.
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

/** Where a task is. The last three are final. */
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
  /** Where the task is. */
  state: TaskState;
  /** Its key now. */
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
  /** Failed attempts that were granted a retry. */
  retried: number;
  /** Aborted functions that had not returned when `grace` passed. */
  abandoned: number;
}
