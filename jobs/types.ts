import type { Dispatch, Queue, Retry, Task } from "../mod.ts";
import type { StandardSchemaV1 } from "./schema.ts";

/**
 * What a job does, and its options. `Input` differs from `Args` only if
 * the schema transforms the arguments or fills in defaults.
 */
export interface JobDefinition<
  Args extends unknown[],
  Input extends unknown[] = Args,
> {
  /** Does the work. It may be called more than once for the same job. */
  run: (args: Args, job: JobContext) => unknown;
  /** Checks the arguments on enqueue and before each run. */
  schema?: StandardSchemaV1<Input, Args> | undefined;
  /** The queue that it is added to. Default: `"default"`. */
  queue?: string | undefined;
  /** The number of retries, or the rules. The broker's defaults fill in the rest. */
  retry?: number | Retry | undefined;
  /** The time limit for each attempt, in milliseconds. Default: none. */
  timeout?: number | undefined;
  /** Called in the worker once the job has succeeded. */
  onSuccess?: ((result: unknown, args: Args, job: JobInfo) => void) | undefined;
  /** Called in the worker when no attempt is left. Default: `console.error`. */
  onFailure?: ((error: unknown, args: Args, job: JobInfo) => void) | undefined;
}

/** What `run` receives for one attempt. `attempt` counts across processes. */
export interface JobContext extends Task {
  /** The id that `enqueue` returned. It is the same for every attempt. */
  readonly jobId: string;
  /** The name of the job. */
  readonly name: string;
  /** The queue that it came from. */
  readonly queue: string;
}

/** Which job `onSuccess` or `onFailure` is called for. */
export interface JobInfo {
  /** The id that `enqueue` returned. */
  readonly jobId: string;
  /** The name of the job. */
  readonly name: string;
  /** The queue that it came from. */
  readonly queue: string;
  /** The number of its last attempt, counted from 1. */
  readonly attempt: number;
}

/** A job that has no attempt left. */
export interface FailedJob {
  /** Its id. A job that Ruby stored in Resque has none. */
  jobId: string | undefined;
  /** The name of the job. */
  name: string;
  /** The queue that `retry` puts it in. */
  queue: string;
  /** Its arguments, as they were enqueued. */
  args: unknown[];
  /** The message of its last error. */
  error: string;
  /** When it failed. */
  failedAt: Date;
  /**
   * Puts it back in its queue, with the same id and arguments and a fresh retry
   * count. Resolves to `false` if it was gone, or if the entry is not a job.
   */
  retry(): Promise<boolean>;
  /** Deletes it. Resolves to `false` if it was gone. */
  remove(): Promise<boolean>;
}

/** Where and when a job runs. */
export interface EnqueueOptions {
  /** Default: the definition's queue, or else `"default"`. */
  queue?: string | undefined;
  /** How many milliseconds it waits before it joins the queue. */
  delay?: number | undefined;
  /** When it joins the queue. Use either `at` or `delay`. */
  at?: Date | undefined;
  /** How many retries this job gets, instead of the definition's. It may be 0. */
  retry?: number | undefined;
}

/** A defined job, which knows the type of its arguments. */
export interface Job<Args extends unknown[]> {
  /** The name that it was defined under. */
  readonly name: string;
  /** Stores a job in the broker, and resolves to its id. */
  enqueue(args: Args, options?: EnqueueOptions): Promise<string>;
}

/** How a worker runs the jobs of one queue, where a number is not enough. */
export interface WorkQueueOptions {
  /** How many of its jobs may run at once in this worker. Default: no limit. */
  maxGo?: number | undefined;
  /**
   * A new, empty queue that decides when a job may start, such as a `GroupQueue`
   * with a rate limit. With a store, its limits hold over all workers.
   */
  queue?: Queue | undefined;
}

/** Takes jobs from some queues and runs them. */
export interface JobWorker {
  /** The dispatch of each queue. You can change its limits, or monitor it. */
  readonly dispatches: Record<string, Dispatch>;
  /** Permanently stops taking jobs. The jobs that it has keep running. */
  quiet(): void;
  /**
   * Stops taking jobs, and resolves when the running ones have ended. Jobs that
   * still run after `timeout` milliseconds are aborted and go back to their queue.
   */
  close(options?: { timeout?: number | undefined }): Promise<void>;
}
