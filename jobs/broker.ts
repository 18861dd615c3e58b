import type { Retry } from "../mod.ts";
import type { FailedJob, JobWorker } from "./types.ts";

/** Keeps jobs from the moment they are enqueued until they have ended. */
export interface Broker {
  /** The retry rules where neither job nor definition has any. Default: none. */
  readonly retry?: Retry | undefined;
  /** Stores a job, and resolves once it is safe. */
  push(job: NewJob): Promise<void>;
  /** Begins to serve a worker. */
  open(worker: SessionOwner): BrokerSession;
  /** Lists the jobs that have no attempt left, newest first, if it keeps them. */
  failed?(): AsyncIterable<FailedJob>;
  /** Lets go of what `push` holds open. It leaves the sessions alone. */
  close(): Promise<void>;
}

/** A job on its way into a broker. */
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
  /** Whether `retries` came from `enqueue`, so that no worker can know it. */
  readonly hasOwnRetries?: boolean | undefined;
}

/** A worker, as its broker sees it. */
export interface SessionOwner extends JobWorker {
  /** How many milliseconds of silence cost the worker its jobs. */
  readonly lease: number;
  /** `false` once the worker is quiet or closing. */
  readonly fetching: boolean;
}

/** The line between one worker and its broker. */
export interface BrokerSession {
  /** Lends the worker the next jobs of a queue: `count` at most, or none. */
  take(queue: string, count: number): Promise<Delivery[]>;
  /** Resolves once a queue may have a job, or the session is closed. */
  wait(queue: string): Promise<void>;
  /** Completes the `end` calls under way, and puts all other lent jobs back. */
  close(): Promise<void>;
}

/** A job that is lent to a worker for one attempt. */
export interface Delivery {
  /** The id of the job. */
  readonly id: string;
  /** The name of the job. */
  readonly name: string;
  /** Its arguments, which the attempt is free to change. */
  readonly args: unknown[];
  /** 1, and one more for each `"retry"` so far. */
  readonly attempt: number;
  /** The retry count that the job carries. It overrides the definition's. */
  readonly retries?: number | undefined;
  /** Ends the loan. It may outwait an outage, but not the session. */
  end(outcome: Outcome): Promise<void>;
}

/**
 * What is to become of a lent job.
 *
 * - `"succeeded"`: forget it.
 * - `"retry"`: queue it for its next attempt after `delay` milliseconds.
 * - `"failed"`: it ran, and gets no further attempt.
 * - `"invalid"`: it could not run, for its name or its arguments. Keep it whole.
 * - `"released"`: put it back at the front of its queue, as it was.
 */
export type Outcome =
  | { readonly type: "succeeded" | "released" }
  | { readonly type: "retry"; readonly error: unknown; readonly delay: number }
  | { readonly type: "failed" | "invalid"; readonly error: unknown };
