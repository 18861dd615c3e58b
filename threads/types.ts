import type { Queue, TaskOptions } from "../mod.ts";

/** What a pool needs of a Web Worker, or of one of Node's `worker_threads`. */
export interface WorkerLike {
  /** Sends a message, and moves the objects in `transfer`. */
  postMessage(message: unknown, transfer: never[]): void;
  /** Ends the thread. */
  terminate(): unknown;
}

/** The options of a `ThreadPool`. */
export interface ThreadPoolOptions {
  /** How many threads it may have. Default: the number of cores. */
  size?: number | undefined;
  /** How many tasks one thread may have at once. Default: 1. */
  perThread?: number | undefined;
  /** Picks the thread for each task. Default: `leastBusy()`. */
  balancer?: Balancer | undefined;
  /** A new, empty queue. Default: by key, then first in, first out. */
  queue?: Queue | undefined;
}

/** The options of one task of a `ThreadPool`. */
export interface ThreadTaskOptions extends TaskOptions {
  /** Transferable objects of the input, to move and not copy. Not with `retry`. */
  transfer?: readonly object[] | undefined;
}

/** A snapshot of one thread. Its counts carry over to its replacements. */
export interface ThreadStats {
  /** Its place in the pool, from 0. */
  index: number;
  /** Attempts that it has now. */
  running: number;
  /** Attempts that gave a result. */
  succeeded: number;
  /** Attempts that threw, were aborted, or were lost with the thread. */
  failed: number;
  /** How often it was replaced: after a crash, a stuck task or `restart`. */
  restarts: number;
}

/** Picks one of the threads that have room. They come in order of `index`. */
export type Balancer = (threads: readonly ThreadStats[]) => ThreadStats;
