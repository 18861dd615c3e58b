// A stream with its own limit and no `task` option has no keys, timeouts, retries
// or listeners, so it only needs to count slots. Doing that here, without a
// dispatch, more than doubles its speed: see bench/suites/stream.ts.

import { onAbort } from "../internal/abort.ts";
import { refuse } from "../internal/check.ts";
import { inCallerContext } from "../internal/context.ts";
import { Pacer } from "../internal/event_loop.ts";
import { LinkedList, type ListNode } from "../internal/linked_list.ts";
import type { Task } from "../mod.ts";
import type { Runner, RunnerClient } from "./runner.ts";
import { ignore } from "./source_reader.ts";

class TaskState<Item> implements ListNode<TaskState<Item>> {
  older: TaskState<Item> | undefined;
  newer: TaskState<Item> | undefined;
  holdsSlot = false;
  /** Whether its handler returned before the stream ended. */
  returned = false;
  /** How many promises given to `waitFor` are pending. */
  waits = 0;
  controller: AbortController | undefined;
  readonly item: Item;

  constructor(item: Item) {
    this.item = item;
  }
}

/** What a handler sees of its task. */
class TaskHandle<Item> implements Task {
  readonly id: number;
  readonly attempt = 1;
  readonly waitFor: Task["waitFor"];
  readonly #state: TaskState<Item>;
  readonly #runner: FastRunner<Item>;

  constructor(id: number, state: TaskState<Item>, runner: FastRunner<Item>) {
    this.id = id;
    this.waitFor = (promise) => runner.waitFor(state, promise);
    this.#state = state;
    this.#runner = runner;
  }

  get signal(): AbortSignal {
    return this.#runner.signalOf(this.#state);
  }
}

/** Runs the tasks of a stream in order, under a fixed limit. */
export class FastRunner<Item> implements Runner<Item> {
  readonly maxGo: number;
  readonly #client: RunnerClient<Item>;
  #running = 0;
  #lastId = 0;
  #queue = new LinkedList<TaskState<Item>>();
  /** Tasks that return from `waitFor`. They get slots before new ones do. */
  readonly #resuming: (() => void)[] = [];
  /** The controllers of the unfinished tasks that have read `signal`. */
  readonly #controllers = new Set<AbortController>();
  #stopped: { reason: unknown } | undefined;
  readonly #pacer = new Pacer(() => this.#pick());
  /** For use inside a task, whose context the next task must not inherit. */
  #pickInOwnContext: (() => void) | undefined;

  constructor(client: RunnerClient<Item>, maxGo: number) {
    this.#client = client;
    this.maxGo = maxGo;
  }

  add(item: Item): boolean {
    this.#pickInOwnContext ??= inCallerContext(() => this.#pick());
    const task = new TaskState(item);
    // Most tasks find a free slot, and skip the queue.
    if (!this.#hasWaiting && this.#mayStart()) this.#start(task);
    else this.#queue.push(task);
    return true;
  }

  stop(reason: unknown): void {
    this.#stopped = { reason };
    this.#queue = new LinkedList();
    for (const controller of this.#controllers) controller.abort(reason);
  }

  signalOf(task: TaskState<Item>): AbortSignal {
    if (task.controller) return task.controller.signal;
    const controller = task.controller = new AbortController();
    if (task.returned) return controller.signal;
    if (this.#stopped) controller.abort(this.#stopped.reason);
    else this.#controllers.add(controller);
    return controller.signal;
  }

  waitFor<T>(task: TaskState<Item>, promise: PromiseLike<T>): Promise<T> {
    if (typeof promise?.then !== "function") {
      refuse("promise", "a promise", promise);
    }
    const result = new Promise<T>((resolve, reject) => {
      const unlisten = onAbort(this.signalOf(task), (reason) => {
        // The handler may be busy elsewhere, and await this only later.
        Promise.resolve().then(() => result.catch(ignore));
        reject(reason);
      });
      Promise.resolve(promise)
        .finally(() => this.#regainSlot(task))
        .finally(unlisten)
        .then(resolve, reject);
    });
    task.waits++;
    this.#setSlot(task, false);
    this.#pickInOwnContext!();
    return result;
  }

  /** Of overlapping waits, only the last to finish takes the slot back. */
  #regainSlot(task: TaskState<Item>): Promise<void> | undefined {
    if (--task.waits || task.returned) return undefined;
    return new Promise((resume) => {
      this.#resuming.push(() => {
        if (!task.waits && !task.returned) this.#setSlot(task, true);
        resume();
      });
      this.#pickInOwnContext!();
    });
  }

  #setSlot(task: TaskState<Item>, holds: boolean): void {
    if (task.holdsSlot !== holds) this.#running += holds ? 1 : -1;
    task.holdsSlot = holds;
  }

  get #hasWaiting(): boolean {
    return this.#queue.size > 0 || this.#resuming.length > 0;
  }

  #mayStart(): boolean {
    return this.#running < this.maxGo && this.#pacer.allows();
  }

  #pick(): void {
    while (this.#hasWaiting && this.#mayStart()) {
      if (this.#resuming.length) this.#resuming.shift()!();
      else {
        const task = this.#queue.oldest!;
        this.#queue.remove(task);
        this.#start(task);
      }
    }
  }

  #start(task: TaskState<Item>): void {
    this.#setSlot(task, true);
    const handle = new TaskHandle(++this.#lastId, task, this);
    let outcome: unknown;
    try {
      outcome = this.#client.runAttempt(task.item, handle);
    } catch (error) {
      outcome = Promise.reject(error);
    }
    Promise.resolve(outcome).then((result) => {
      if (this.#end(task)) this.#client.onSuccess(task.item, result);
      this.#pick();
    }, (error) => {
      if (this.#end(task)) this.#client.onFailure(task.item, error);
      this.#pick();
    });
  }

  /** Ends a task, and returns whether the client still wants its outcome. */
  #end(task: TaskState<Item>): boolean {
    if (this.#stopped) return false;
    task.returned = true;
    this.#setSlot(task, false);
    if (task.controller) this.#controllers.delete(task.controller);
    return true;
  }
}
