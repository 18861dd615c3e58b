import type { Retry } from "../mod.ts";
import type { FailedJob, JobWorker } from "./types.ts";

/** Stores jobs from the moment they are enqueued until they have ended. */
export interface Broker {
  /** The default retry rules. Without them, jobs are not retried by default. */
  readonly retry?: Retry | undefined;
  /** Stores a job, and resolves once it is safe. */
  push(job: NewJob): Promise<void>;
  /** Starts a session for a worker. */
  open(worker: SessionOwner): BrokerSession;
  /** Lists the jobs that have no attempt left, newest first, if it keeps them. */
  failed?(): AsyncIterable<FailedJob>;
  /** Closes what `push` and `failed` have opened, but not the sessions. */
  close(): Promise<void>;
}

/** A job that a broker is asked to store. */
export interface NewJob {
  /** 24 random hex digits. */
  readonly id: string;
  /** The name of the job. */
  readonly name: string;
  /** The array of its arguments, as JSON text. */
  readonly json: string;
  /** The queue that it joins. */
  readonly queue: string;
  /** When it joins the queue, in milliseconds since 1970. Default: now. */
  readonly at?: number | undefined;
  /** Its retry count: the `retry` of `enqueue`, or else that of its definition. */
  readonly retries?: number | undefined;
  /** Whether `retries` came from `enqueue`, and so must be stored. */
  readonly hasOwnRetries?: boolean | undefined;
}

/** A worker, as its broker sees it. */
export interface SessionOwner extends JobWorker {
  /** If the worker is silent for this many milliseconds, it loses its jobs. */
  readonly lease: number;
  /** `false` once the worker is quiet or closing. */
  readonly fetching: boolean;
}

/** One worker's connection to its broker. */
export interface BrokerSession {
  /** Returns up to `count` jobs of a queue, without waiting for any. */
  take(queue: string, count: number): Promise<Delivery[]>;
  /** Resolves once a queue may have a job, or the session is closed. */
  wait(queue: string): Promise<void>;
  /** Finishes the `end` calls in progress, and puts all other jobs back. */
  close(): Promise<void>;
}

/** A job that a worker has taken for one attempt. */
export interface Delivery {
  /** The id of the job. */
  readonly id: string;
  /** The name of the job. */
  readonly name: string;
  /** Its arguments, which the attempt may change. */
  readonly args: unknown[];
  /** The number of this attempt. It starts at 1, and each `"retry"` adds 1. */
  readonly attempt: number;
  /** The retry count stored with the job. It overrides the definition's. */
  readonly retries?: number | undefined;
  /** Records the outcome. It may wait through an outage, until the session closes. */
  end(outcome: Outcome): Promise<void>;
}

/**
 * What the broker must do with a job that a worker has taken.
 *
 * - `"succeeded"`: delete it.
 * - `"retry"`: queue it for its next attempt after `delay` milliseconds.
 * - `"failed"`: it ran, and gets no further attempt.
 * - `"invalid"`: its name or arguments are wrong. Keep it unchanged.
 * - `"released"`: put it back at the front of its queue, unchanged.
 */
export type Outcome =
  | { readonly type: "succeeded" | "released" }
  | { readonly type: "retry"; readonly error: unknown; readonly delay: number }
  | { readonly type: "failed" | "invalid"; readonly error: unknown };
