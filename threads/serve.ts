import { checkFunction } from "../internal/check.ts";
import type { Task } from "../mod.ts";
import { deserializeError, serializeError } from "./error_serialization.ts";
import { TAG, type ToWorker } from "./messages.ts";
import { OutputFlusher } from "./output_flusher.ts";
import { connectToPool } from "./worker_ports.ts";

/** What a handler sees of its task. */
class ThreadTask implements Task {
  readonly id: number;
  readonly attempt: number;
  readonly #controller: () => AbortController;

  constructor(id: number, attempt: number, controller: () => AbortController) {
    this.id = id;
    this.attempt = attempt;
    this.#controller = controller;
  }

  get signal(): AbortSignal {
    return this.#controller().signal;
  }

  waitFor<T>(promise: PromiseLike<T>): Promise<T> {
    return Promise.resolve(promise);
  }
}

let serving = false;

/**
 * Runs the tasks that a {@linkcode ThreadPool} sends to this worker. Call it
 * once, within ten seconds of the worker's start. In a worker, `task.waitFor`
 * only awaits the promise, and does not free the slot.
 *
 * @example
 * ```ts
 * import { serve } from "@maxgo/dispatch/threads";
 *
 * // serve() throws outside a worker.
 * if ("WorkerGlobalScope" in globalThis) {
 *   serve((numbers: number[]) => numbers.toSorted((a, b) => a - b));
 * }
 * ```
 */
export function serve<In, Out>(
  handler: (input: In, task: Task) => Out | PromiseLike<Out>,
): void {
  checkFunction("handler", handler);
  if (serving) throw new Error("serve() must be called only once in a worker");
  /** For each attempt, a function that makes its controller on first use. */
  const running = new Map<number, () => AbortController>();
  const output = new OutputFlusher(() => pool.postMessage([TAG, "lagging"]));

  async function run(message: ToWorker & { 1: "run" }): Promise<void> {
    const [, , serial, input, id, attempt] = message;
    let controller: AbortController | undefined;
    const getController = () => controller ??= new AbortController();
    running.set(serial, getController);
    try {
      let result: Out;
      try {
        const task = new ThreadTask(id, attempt, getController);
        result = await handler(input as In, task);
      } finally {
        await output.beforeResult();
        running.delete(serial);
      }
      pool.postMessage([TAG, "succeeded", serial, result]);
    } catch (error) {
      pool.postMessage([TAG, "failed", serial, serializeError(error)]);
    }
  }

  const pool = connectToPool({
    onMessage(message) {
      if (message[1] === "run") run(message);
      else if (message[1] === "abort") {
        running.get(message[2])?.().abort(deserializeError(message[3]));
      } else if (message[1] === "flush") {
        output.beforeExit().then(() => pool.postMessage([TAG, "flushed"]));
      } else if (!running.has(message[2])) {
        const why = "The task's input or result could not be decoded";
        const error = serializeError(new DOMException(why, "DataCloneError"));
        pool.postMessage([TAG, "failed", message[2], error]);
      }
    },
    onUnreadable: () => pool.postMessage([TAG, "unreadable"]),
    onExit: () => pool.postMessage([TAG, "exiting"]),
  });
  serving = true;
  pool.postMessage([TAG, "ready"]);
}
