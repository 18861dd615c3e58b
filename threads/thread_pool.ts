import {
  checkFunction,
  checkObject,
  numberCheck,
  refuse,
} from "../internal/check.ts";
import { warnUnknownOptions } from "../internal/options.ts";
import { ClosedError, Dispatch, type TaskPromise } from "../mod.ts";
import { leastBusy } from "./balancers.ts";
import { ThreadAssigner } from "./thread_assigner.ts";
import type {
  ThreadPoolOptions,
  ThreadStats,
  ThreadTaskOptions,
  WorkerLike,
} from "./types.ts";
import { coreCount } from "./worker_ports.ts";

const OPTION_NAMES = ["size", "perThread", "balancer", "queue"];

function checkInteger(name: string, value: number, least: number): number {
  const accepts = (n: number) => Number.isInteger(n) && n >= least;
  return numberCheck(`an integer >= ${least}`, accepts)(name, value);
}

/** Checks the `transfer` option, and copies it. The dispatch checks the others. */
function readTransfer(options: ThreadTaskOptions): object[] | undefined {
  const { transfer, retry } = checkObject("options", options);
  if (transfer === undefined) return undefined;
  if (!Array.isArray(transfer)) refuse("transfer", "an array", transfer);
  const times = typeof retry === "object" ? retry?.times : retry;
  if (transfer.length && times) {
    refuse("retry", "0 with transfer, as one attempt uses it up", times);
  }
  return [...transfer];
}

function closedError(): ClosedError {
  return new ClosedError("The pool is closed");
}

/**
 * Runs tasks in worker threads, whose script calls {@linkcode serve}. Priorities,
 * cancellation, timeouts and retries work as in a {@linkcode Dispatch}.
 *
 * @example
 * ```ts
 * import { ThreadPool } from "@maxgo/dispatch/threads";
 *
 * // The script is usually a file: new URL("./worker.ts", import.meta.url).
 * const threads = import.meta.resolve("@maxgo/dispatch/threads");
 * const script = `(await import("${threads}")).serve((text) => text.length)`;
 * const spawn = () =>
 *   new Worker(URL.createObjectURL(new Blob([script])), { type: "module" });
 *
 * await using pool = new ThreadPool<string, number>(spawn, { size: 2 });
 * console.log(await pool.run("four", { timeout: 30_000, retry: 1 })); // 4
 * ```
 */
export class ThreadPool<In = unknown, Out = unknown>
  implements AsyncDisposable {
  /** Holds the tasks. Use it for `setKey`, `cancel`, events and a `Monitor`. */
  readonly dispatch: Dispatch;
  readonly #assigner: ThreadAssigner;
  readonly #perThread: number;
  #closing: Promise<void> | undefined;

  /** Creates a pool. It calls `spawn` when a task needs a new thread. */
  constructor(spawn: () => WorkerLike, options: ThreadPoolOptions = {}) {
    checkFunction("spawn", spawn);
    const { size = coreCount(), perThread = 1, balancer = leastBusy(), queue } =
      checkObject("options", options);
    warnUnknownOptions("ThreadPool", options, OPTION_NAMES);
    checkInteger("size", size, 0);
    this.#perThread = checkInteger("perThread", perThread, 1);
    checkFunction("balancer", balancer);
    this.#assigner = new ThreadAssigner(spawn, perThread, balancer);
    this.dispatch = new Dispatch({ queue });
    this.size = size;
    // These events report every abort, so a task needs no signal of its own.
    for (const event of ["cancelled", "failed", "retrying"] as const) {
      this.dispatch.on(
        event,
        ({ id, error }) => this.#assigner.abort(id, error),
      );
    }
    this.dispatch.on("changed", () => this.#closeWithDispatch());
  }

  /**
   * The maximum number of threads. If you lower it, the extra threads end after
   * their running tasks. At 0, no task starts.
   */
  get size(): number {
    return this.#assigner.threads.length;
  }

  set size(size: number) {
    this.#assigner.resize(checkInteger("size", size, 0));
    this.dispatch.maxGo = size * this.#perThread;
  }

  /**
   * Runs the worker's handler and returns its result. `input` is copied when the
   * task starts. If the task is refused, the promise rejects and its `id` is 0.
   */
  run(input: In, options?: ThreadTaskOptions): TaskPromise<Out> {
    let transfer: object[] | undefined;
    try {
      if (options !== undefined) transfer = readTransfer(options);
    } catch (error) {
      return Object.assign(Promise.reject(error), { id: 0 });
    }
    return this.dispatch.run(
      (task) => this.#assigner.run(task, input, transfer) as Promise<Out>,
      options,
    );
  }

  /** Returns a snapshot of each thread, in order of `index`. */
  stats(): ThreadStats[] {
    return this.#assigner.threads.map((thread) => thread.stats());
  }

  /**
   * Replaces a thread after its running tasks, and sends it no new ones until then.
   * Resolves when the new worker has called `serve`. Rejects if it cannot start.
   */
  async restart(index: number): Promise<void> {
    if (checkInteger("index", index, 0) >= this.size) {
      refuse("index", `below the size, ${this.size}`, index, RangeError);
    }
    if (this.dispatch.closed) throw closedError();
    await this.#assigner.restart(index);
  }

  /** Refuses new tasks, waits for the accepted ones, and then ends the threads. */
  async close(): Promise<void> {
    await this.dispatch.close();
    await this.#closing;
  }

  /** Waits until the pool is idle, and then closes it. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.dispatch[Symbol.asyncDispose]();
    await this.close();
  }

  /** The threads end with the dispatch, whoever closes that. */
  #closeWithDispatch(): void {
    const { dispatch } = this;
    if (!dispatch.closed) return;
    this.#closing ??= dispatch.idle().then(() => this.#assigner.close());
    if (this.size > 0) return;
    // With no thread to come, what has not reached one would wait for ever.
    dispatch.clear(closedError());
    this.#assigner.waiting.forEach(({ task }) =>
      dispatch.cancel(task.id, closedError())
    );
  }
}
