import type { Queue, TaskOptions } from "../mod.ts";

/** A Web Worker, or a `Worker` of Node's `worker_threads`. */
export interface WorkerLike {
  /** Sends a message, and moves the objects in `transfer`. */
  postMessage(message: unknown, transfer: never[]): void;
  /** Ends the thread. */
  terminate(): unknown;
}

/** The options of a `ThreadPool`. */
export interface ThreadPoolOptions {
  /** The maximum number of threads. Default: the number of cores. */
  size?: number | undefined;
  /** How many tasks one thread may run at once. Default: 1. */
  perThread?: number | undefined;
  /** Chooses the thread for each task. Default: `leastBusy()`. */
  balancer?: Balancer | undefined;
  /** A new, empty queue. Default: by key, then first in, first out. */
  queue?: Queue | undefined;
}

/** The options of one task of a `ThreadPool`. */
export interface ThreadTaskOptions extends TaskOptions {
  /** Objects in the input to move instead of copying. Not allowed with `retry`. */
  transfer?: readonly object[] | undefined;
}

/** A snapshot of one thread. Its counts continue when its worker is replaced. */
export interface ThreadStats {
  /** Its position in the pool, starting at 0. */
  index: number;
  /** Attempts that it is running now. */
  running: number;
  /** Attempts that returned a result. */
  succeeded: number;
  /** Attempts that threw, were aborted, or were lost with the thread. */
  failed: number;
  /** How often it was replaced: after a crash, a stuck task or `restart`. */
  restarts: number;
}

/** Receives the threads that have room, in order of `index`, and returns one. */
export type Balancer = (threads: readonly ThreadStats[]) => ThreadStats;
