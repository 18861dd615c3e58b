import { checkFunction } from "../internal/check.ts";
import type { Task } from "../mod.ts";
import { linkToParent } from "./host.ts";
import { isMarked, MARK, type Order } from "./messages.ts";
import { pack, unpack } from "./thrown.ts";

/** What a handler sees of its task. */
class ThreadTask implements Task {
  readonly id: number;
  readonly attempt: number;
  #controller: AbortController | undefined;

  constructor(id: number, attempt: number) {
    this.id = id;
    this.attempt = attempt;
  }

  static abort(task: ThreadTask, reason: unknown): void {
    (task.#controller ??= new AbortController()).abort(reason);
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  waitFor<T>(promise: PromiseLike<T>): Promise<T> {
    return Promise.resolve(promise);
  }
}

let serving = false;

/**
 * Runs the tasks that a {@linkcode ThreadPool} sends to this worker. Call it
 * once, within ten seconds of the worker's start. Here `task.waitFor` only
 * awaits.
 *
 * @example
 * ```ts
 * import { serve } from "@maxgo/dispatch/threads";
 *
 * // It throws anywhere but in a worker.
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
  const running = new Map<number, ThreadTask>();

  function fail(call: number, error: unknown): void {
    parent.send([MARK, "failed", call, pack(error)]);
  }

  async function run(call: number, input: In, task: ThreadTask): Promise<void> {
    running.set(call, task);
    try {
      let result: Out;
      try {
        result = await handler(input, task);
      } finally {
        await parent.flush();
        running.delete(call);
      }
      parent.send([MARK, "succeeded", call, result]);
    } catch (error) {
      fail(call, error);
    }
  }

  function message(order: unknown): void {
    if (!isMarked<Order>(order)) return;
    const call = order[2];
    const task = running.get(call);
    if (order[1] === "run") {
      run(call, order[3] as In, new ThreadTask(order[4], order[5]));
    } else if (order[1] === "abort") {
      if (task) ThreadTask.abort(task, unpack(order[3]));
    } else if (!task) {
      const why = "The task's input or result could not be decoded";
      fail(call, new DOMException(why, "DataCloneError"));
    }
  }

  const parent = linkToParent(
    { message, unreadable: () => parent.send([MARK, "unreadable"]) },
    () => parent.send([MARK, "exiting"]),
  );
  serving = true;
  parent.send([MARK, "ready"]);
}
