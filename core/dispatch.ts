import {
  checkCount,
  checkFunction,
  checkKey,
  checkObject,
  checkSignal,
  checkTimeout,
  optional,
  refuse,
} from "../internal/check.ts";
import { checkRate, type Rate } from "../internal/rate_window.ts";
import { PriorityQueue } from "../queues/priority_queue.ts";
import { closedError, Closing } from "./closing.ts";
import { Entry, type Plan } from "./entry.ts";
import { QueueFullError } from "./errors.ts";
import { checkQueue } from "./line.ts";
import { readRetry } from "./retry.ts";
import { Scheduler } from "./scheduler.ts";
import type {
  DispatchOptions,
  Stats,
  TaskEventName,
  TaskFn,
  TaskInfo,
  TaskOptions,
  TaskPromise,
} from "./types.ts";
import { Waiters } from "./waiters.ts";

function abortError(): DOMException {
  return new DOMException("The task was cancelled", "AbortError");
}

/**
 * Runs tasks under a limit that can change at any time, in the order that its
 * queue decides.
 *
 * @example
 * ```ts
 * import { Dispatch } from "@maxgo/dispatch";
 *
 * await using dispatch = new Dispatch({ maxGo: 1, retry: 2 });
 * dispatch.enqueue(() => console.log("second"));
 * const id = dispatch.enqueue(() => console.log("first"));
 * dispatch.setKey(id, -1);
 * console.log(await dispatch.run(() => "third"));
 * ```
 */
export class Dispatch implements AsyncDisposable {
  readonly #scheduler: Scheduler;
  readonly #closing: Closing;
  /** Callers of `submit` and `ready`. */
  readonly #room: Waiters;
  readonly #capacity: number | undefined;
  readonly #defaults: Plan;

  /** Makes a dispatch, and no timer. A number is short for `{ maxGo }`. */
  constructor(options: number | DispatchOptions = {}) {
    const {
      maxGo = Infinity,
      queue = new PriorityQueue(),
      autoStart = true,
      capacity,
      rate,
      timeout = Infinity,
      retry,
      grace = 10_000,
      signal,
      onError = (error: unknown, task: TaskInfo) => console.error(error, task),
    }: DispatchOptions = typeof options === "number"
      ? { maxGo: options }
      : checkObject("options", options);
    checkCount("maxGo", maxGo);
    if (typeof autoStart !== "boolean") {
      refuse("autoStart", "a boolean", autoStart);
    }
    optional(checkSignal, "signal", signal);
    const checkedRate = optional(checkRate, "rate", rate);
    this.#capacity = optional(checkCount, "capacity", capacity);
    this.#defaults = {
      timeout: checkTimeout("timeout", timeout),
      retry: readRetry(retry),
    };

    const scheduler = this.#scheduler = new Scheduler(
      checkQueue("queue", queue),
      checkTimeout("grace", grace),
      checkFunction("onError", onError),
      () => {
        this.#room.admit();
        this.#closing.review();
      },
    );
    scheduler.maxGo = maxGo;
    scheduler.started = autoStart;
    scheduler.window.rate = checkedRate;
    this.#room = new Waiters(() => !this.#full, scheduler.requests);
    this.#closing = new Closing(scheduler, () => {
      this.#room.rejectAll(closedError());
      this.#changed();
    });
    if (signal) this.#closing.closeOn(signal);
  }

  /**
   * How many tasks may hold a slot at once: an integer, 0 or more, or
   * `Infinity`. Raising it starts work. Lowering it interrupts nothing.
   */
  get maxGo(): number {
    return this.#scheduler.maxGo;
  }

  set maxGo(maxGo: number) {
    if (checkCount("maxGo", maxGo) === this.maxGo) return;
    this.#scheduler.maxGo = maxGo;
    this.#changed();
  }

  /** How often tasks may start. A new rate still counts the recent starts. */
  get rate(): Rate | undefined {
    return this.#scheduler.window.rate;
  }

  set rate(rate: Rate | undefined) {
    const old = this.rate;
    rate = optional(checkRate, "rate", rate);
    if (rate?.limit === old?.limit && rate?.interval === old?.interval) return;
    this.#scheduler.window.rate = rate;
    this.#changed();
  }

  /** How many tasks wait: queued, delayed, or between attempts. */
  get length(): number {
    return this.#scheduler.ledger.stats.length;
  }

  /** The highest that `length` has been. */
  get maxLength(): number {
    return this.#scheduler.ledger.stats.maxLength;
  }

  /** How many tasks hold a slot. */
  get running(): number {
    return this.#scheduler.ledger.stats.running;
  }

  /** Whether tasks may take slots: `false` from `stop()` until `start()`. */
  get started(): boolean {
    return this.#scheduler.started;
  }

  /** Whether it refuses new tasks for good. */
  get closed(): boolean {
    return this.#closing.closed;
  }

  /**
   * Adds a task and gives its id. If the task fails, `onError` is told.
   *
   * @throws {QueueFullError} If the dispatch is at its `capacity`.
   * @throws {ClosedError} If it is closed.
   */
  enqueue(fn: TaskFn<unknown>, options?: TaskOptions): number {
    const task = this.#admit(fn, options);
    this.#scheduler.prepare(task);
    return this.#scheduler.add(task);
  }

  /**
   * Adds a task and gives the promise of its result, with its `id`. Where
   * `enqueue` would throw, the promise rejects and its `id` is 0.
   */
  run<T>(fn: TaskFn<T>, options?: TaskOptions): TaskPromise<T> {
    let task: Entry;
    try {
      task = this.#admit(fn, options);
    } catch (error) {
      return Object.assign(Promise.reject(error), { id: 0 });
    }
    const result = this.#scheduler.prepare(task, true) as
      & Promise<T>
      & { id: number };
    result.id = this.#scheduler.add(task);
    return result;
  }

  /**
   * Waits for room, then adds a task as `enqueue` does. It rejects if the
   * dispatch closes, or the task's `signal` aborts, while it waits.
   */
  async submit(fn: TaskFn<unknown>, options?: TaskOptions): Promise<number> {
    const scheduler = this.#scheduler;
    const task = new Entry(fn, options, this.#defaults);
    if (this.closed) throw closedError();
    scheduler.prepare(task);
    try {
      return await this.#room.wait(() => scheduler.add(task), task.plan.signal);
    } catch (error) {
      task.unhold?.();
      throw error;
    }
  }

  /** Waits until there is room for a task, and reserves none. */
  ready(options: { signal?: AbortSignal | undefined } = {}): Promise<void> {
    const { signal } = checkObject("options", options);
    optional(checkSignal, "signal", signal);
    if (this.closed) return Promise.reject(closedError());
    if (signal?.aborted) return Promise.reject(signal.reason);
    return this.#room.wait(undefined, signal);
  }

  /**
   * Gives a waiting task a new key. The answer is `false` if the task is not
   * waiting, or if the queue does not order by key.
   */
  setKey(id: number, key: number): boolean {
    checkKey("key", key);
    const { ledger, line } = this.#scheduler;
    const task = ledger.tasks.get(id);
    if (!task?.waiting) return false;
    // A custom queue may hold a task back because of its key.
    this.#scheduler.wake();
    return line.setKey(task, key);
  }

  /**
   * Ends a task at once with `reason`, by default an `AbortError`, and aborts
   * its signal. The answer is `false` if the task is unknown or has ended.
   */
  cancel(id: number, reason?: unknown): boolean {
    const task = this.#scheduler.ledger.tasks.get(id);
    if (!task) return false;
    if (reason === undefined) reason = abortError();
    this.#scheduler.stop(task, "cancelled", reason);
    return true;
  }

  /** Cancels the waiting tasks, and tells how many there were. */
  clear(reason: unknown = abortError()): number {
    return this.#scheduler.stopAll((task) => task.waiting, "cancelled", reason);
  }

  /** Lets tasks take slots again. */
  start(): void {
    this.#setStarted(true);
  }

  /**
   * Lets no task take a slot until `start()`. The promise resolves once no task
   * holds one, or at the next `start()`.
   */
  stop(): Promise<void> {
    this.#setStarted(false);
    return this.#waitAmong(this.#closing.stopped);
  }

  /** Resolves once no task is unfinished or holds a slot. */
  idle(): Promise<void> {
    return this.#waitAmong(this.#closing.idle);
  }

  /**
   * Refuses new tasks for good, and resolves when the accepted ones have ended.
   * They are cancelled with a `ClosedError` if `timeout` passes first, or if
   * they need a slot while the dispatch is stopped or at `maxGo` 0.
   */
  close(options: { timeout?: number | undefined } = {}): Promise<void> {
    const { timeout = Infinity } = checkObject("options", options);
    return this.#closing.close(checkTimeout("timeout", timeout));
  }

  /** Lets a running dispatch go idle, so tasks can still add tasks, and closes it. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.#closing.drained.wait();
    await this.close();
  }

  /** Gives a snapshot of the gauges and counters. */
  stats(): Stats {
    return { ...this.#scheduler.ledger.stats };
  }

  /** Gives a snapshot of an unfinished task. */
  get(id: number): TaskInfo | undefined {
    return this.#scheduler.ledger.tasks.get(id)?.info();
  }

  /** Yields a snapshot of each unfinished task, in the order of their ids. */
  *tasks(): IterableIterator<TaskInfo> {
    const { tasks, stats: { enqueued } } = this.#scheduler.ledger;
    for (const task of tasks) {
      if (task.id > enqueued) return;
      yield task.info();
    }
  }

  /** Listens to an event of the tasks. The function that it returns stops that. */
  on(event: TaskEventName, listener: (task: TaskInfo) => void): () => void;
  /** Listens to changes of `maxGo`, `rate`, `started` and `closed`. */
  on(event: "changed", listener: () => void): () => void;
  on(
    event: TaskEventName | "changed",
    listener: (task: TaskInfo) => void,
  ): () => void {
    return this.#scheduler.events.on(event, listener);
  }

  get #full(): boolean {
    const capacity = this.#capacity ?? 0;
    return this.maxGo === Infinity
      ? this.length >= Math.max(capacity, 1)
      : this.length + this.running >= this.maxGo + capacity;
  }

  /** Makes the entry of a task that is to be accepted now, or throws why not. */
  #admit(fn: TaskFn<unknown>, options: TaskOptions | undefined): Entry {
    const task = new Entry(fn, options, this.#defaults);
    if (this.closed) throw closedError();
    if (this.#capacity !== undefined && this.#full) {
      throw new QueueFullError(
        `The dispatch is full: its capacity is ${this.#capacity}`,
      );
    }
    return task;
  }

  #setStarted(started: boolean): void {
    if (started === this.started) return;
    this.#scheduler.started = started;
    this.#changed();
  }

  #changed(): void {
    this.#closing.review();
    this.#scheduler.wake();
    this.#scheduler.events.emit("changed");
  }

  #waitAmong(waiters: Waiters): Promise<void> {
    // A closed dispatch decides anew whether its timer keeps the process alive.
    if (this.closed) this.#scheduler.wake();
    return waiters.wait();
  }
}
