import { onAbort } from "../internal/abort.ts";
import {
  checkCount,
  checkKey,
  checkObject,
  checkSignal,
  checkTimeout,
  optional,
} from "../internal/check.ts";
import { ClosedError, QueueFullError } from "../internal/errors.ts";
import { domException } from "../internal/host.ts";
import { warnUnknownOptions } from "../internal/options.ts";
import { checkRate, type Rate } from "../internal/rate_window.ts";
import { readRetry } from "../internal/retry.ts";
import { TaskEntry, type TaskSettings } from "./task_entry.ts";
import { Events } from "./events.ts";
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

const OPTION_NAMES =
  "maxGo queue autoStart capacity rate timeout retry grace signal onError"
    .split(" ");

/** The scheduler of each dispatch, for `singleFlight`. */
export const schedulerOf: WeakMap<Dispatch, Scheduler> = new WeakMap();

function closedError(): ClosedError {
  return new ClosedError("The dispatch is closed");
}

function abortError(): Error {
  return domException("The task was cancelled");
}

/**
 * Runs async functions under a concurrency limit, `maxGo`, that you can change at
 * any time. By default, the task with the lowest `key` runs first.
 *
 * @example
 * ```ts
 * import { Dispatch } from "@maxgo/dispatch";
 *
 * const dispatch = new Dispatch(2); // at most two tasks at a time
 * const squares = [1, 2, 3].map((n) => dispatch.run(() => n * n));
 * console.log(await Promise.all(squares)); // [1, 4, 9]
 * ```
 */
export class Dispatch implements AsyncDisposable {
  readonly #scheduler: Scheduler;
  /** Callers of `submit` and `ready`. */
  readonly #waitingForRoom: Waiters;
  readonly #waitingForIdle: Waiters;
  readonly #waitingForStop: Waiters;
  /** Callers of `close`, and before it the ends of `await using` blocks. */
  readonly #waitingForClose: Waiters;
  readonly #capacity: number | undefined;
  readonly #defaults: TaskSettings;
  #closed = false;
  /** The timeout of a `close` has passed. */
  #closeTimedOut = false;
  readonly #unlisten: (() => void) | undefined;

  /** A number is short for `{ maxGo }`. The constructor sets no timer. */
  constructor(options: number | DispatchOptions = {}) {
    if (typeof options === "number") options = { maxGo: options };
    const { capacity, timeout = Infinity, retry, signal } = checkObject(
      "options",
      options,
    );
    warnUnknownOptions("Dispatch", options, OPTION_NAMES);
    optional(checkSignal, "signal", signal);
    this.#capacity = optional(checkCount, "capacity", capacity);
    this.#defaults = {
      timeout: checkTimeout("timeout", timeout),
      retry: readRetry(retry),
    };
    const scheduler = this.#scheduler = new Scheduler(options);
    schedulerOf.set(this, scheduler);
    this.#waitingForRoom = new Waiters(() => this.#closed || !this.#full);
    this.#waitingForIdle = new Waiters(() => scheduler.idle);
    this.#waitingForStop = new Waiters(() =>
      this.started || this.running === 0
    );
    this.#waitingForClose = new Waiters(() =>
      scheduler.idle || (this.#closed ? this.#closeTimedOut : this.#halted)
    );

    this.#unlisten = onAbort(
      signal,
      (reason) => this.#refuseNewTasks(() => this.#cancelAll(reason)),
    );
  }

  /**
   * The concurrency limit: an integer of 0 or more, or `Infinity`. Raising it
   * starts waiting tasks. Lowering it does not interrupt running tasks.
   */
  get maxGo(): number {
    return this.#scheduler.maxGo;
  }

  set maxGo(maxGo: number) {
    if (checkCount("maxGo", maxGo) === this.maxGo) return;
    this.#scheduler.maxGo = maxGo;
    this.#changed();
  }

  /** The rate limit. If you change it, the recent starts still count. */
  get rate(): Rate | undefined {
    return this.#scheduler.rateWindow.rate;
  }

  set rate(rate: Rate | undefined) {
    const old = this.rate;
    rate = optional(checkRate, "rate", rate);
    if (rate?.limit === old?.limit && rate?.interval === old?.interval) return;
    this.#scheduler.rateWindow.rate = rate;
    this.#changed();
  }

  /** How many tasks are waiting: queued, delayed, or between attempts. */
  get length(): number {
    return this.#scheduler.stats.length;
  }

  /** The highest that `length` has been. */
  get maxLength(): number {
    return this.#scheduler.stats.maxLength;
  }

  /** How many tasks hold a slot. */
  get running(): number {
    return this.#scheduler.stats.running;
  }

  /** Whether tasks may take slots: `false` from `stop()` until `start()`. */
  get started(): boolean {
    return this.#scheduler.started;
  }

  /** Whether it permanently refuses new tasks. */
  get closed(): boolean {
    return this.#closed;
  }

  /**
   * Adds a task and returns its id. If the task fails, `onError` is called.
   *
   * @throws {QueueFullError} If the dispatch is at its `capacity`.
   * @throws {ClosedError} If it is closed.
   */
  enqueue(fn: TaskFn<unknown>, options?: TaskOptions): number {
    const task = this.#makeTask(fn, options);
    this.#scheduler.prepare(task);
    return this.#scheduler.add(task);
  }

  /**
   * Adds a task and returns a promise of its result, with the task's `id`. If
   * the task is refused, the promise rejects and its `id` is 0.
   */
  run<T>(fn: TaskFn<T>, options?: TaskOptions): TaskPromise<T> {
    try {
      const task = this.#makeTask(fn, options);
      const result = this.#scheduler.prepareAwaited(task) as
        & Promise<T>
        & { id: number };
      result.id = this.#scheduler.add(task);
      return result;
    } catch (error) {
      return Object.assign(Promise.reject(error), { id: 0 });
    }
  }

  /**
   * Waits for room, then adds a task as `enqueue` does. It rejects if the
   * dispatch closes, or the task's `signal` aborts, while it waits.
   */
  submit(fn: TaskFn<unknown>, options?: TaskOptions): Promise<number> {
    const scheduler = this.#scheduler;
    const waitAndAdd = async () => {
      const task = new TaskEntry(fn, options, this.#defaults);
      const { signal } = task.settings;
      scheduler.prepare(task);
      try {
        return await this.#whenRoom(signal, () => scheduler.add(task));
      } catch (error) {
        task.hold?.release();
        // A cancellation is no unhandled rejection.
        if (signal?.aborted) id.catch(() => {});
        throw error;
      }
    };
    const id: Promise<number> = waitAndAdd();
    return id;
  }

  /** Waits until there is room for a task. It does not reserve that room. */
  ready(options: { signal?: AbortSignal | undefined } = {}): Promise<void> {
    const { signal } = checkObject("options", options);
    optional(checkSignal, "signal", signal);
    return signal?.aborted
      ? Promise.reject(signal.reason)
      : this.#whenRoom(signal);
  }

  /**
   * Changes the priority of a waiting task. Returns `false` if the task is not
   * waiting, or if the queue does not order by key.
   */
  setKey(id: number, key: number): boolean {
    checkKey("key", key);
    const task = this.#scheduler.tasks.get(id);
    if (!task?.waiting) return false;
    // A custom queue may hold a task back because of its key.
    this.#scheduler.wake();
    return this.#scheduler.queue.setKey(task, key);
  }

  /**
   * Ends a task immediately with `reason` (default: an `AbortError`), and aborts
   * its signal. Returns `false` if the task is unknown or has ended.
   */
  cancel(id: number, reason?: unknown): boolean {
    const task = this.#scheduler.tasks.get(id);
    if (!task) return false;
    if (reason === undefined) reason = abortError();
    this.#scheduler.endTask(task, "cancelled", reason);
    return true;
  }

  /** Cancels the waiting tasks, and returns how many there were. */
  clear(reason: unknown = abortError()): number {
    return this.#scheduler.endTasks(
      (task) => task.waiting,
      "cancelled",
      reason,
    );
  }

  /** Resumes the dispatch after `stop()` or `autoStart: false`. */
  start(): void {
    this.#setStarted(true);
  }

  /**
   * Pauses the dispatch until `start()`. The promise resolves when no task holds
   * a slot, or at the next `start()`.
   */
  stop(): Promise<void> {
    this.#setStarted(false);
    return this.#wait(this.#waitingForStop);
  }

  /** Resolves when every task has ended and no slot is held. */
  idle(): Promise<void> {
    return this.#wait(this.#waitingForIdle);
  }

  /**
   * Permanently refuses new tasks, and resolves when all tasks have ended.
   * They are cancelled with a `ClosedError` if `timeout` passes first, or if
   * they need a slot while the dispatch is stopped or at `maxGo` 0.
   */
  close(options: { timeout?: number | undefined } = {}): Promise<void> {
    const { timeout = Infinity } = checkObject("options", options);
    this.#scheduler.alarms.set(checkTimeout("timeout", timeout), () => {
      this.#closeTimedOut = true;
      this.#cancelAll(closedError());
    });
    this.#refuseNewTasks();
    return this.#wait(this.#waitingForClose);
  }

  /** Waits until a running dispatch is idle, so tasks can add tasks, and closes it. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.#wait(this.#waitingForClose);
    await this.close();
  }

  /** Returns a snapshot of the gauges and counters. */
  stats(): Stats {
    return { ...this.#scheduler.stats };
  }

  /** Returns a snapshot of an unfinished task. */
  get(id: number): TaskInfo | undefined {
    return this.#scheduler.tasks.get(id)?.info();
  }

  /** Yields a snapshot of each unfinished task, in the order of their ids. */
  *tasks(): IterableIterator<TaskInfo> {
    const { tasks, stats: { enqueued } } = this.#scheduler;
    for (const task of tasks) {
      if (task.id > enqueued) return;
      yield task.info();
    }
  }

  /** Listens to a task event. Returns a function that removes the listener. */
  on(event: TaskEventName, listener: (task: TaskInfo) => void): () => void;
  /** Listens to changes of `maxGo`, `rate`, `started` and `closed`. */
  on(event: "changed", listener: () => void): () => void;
  on(
    event: TaskEventName | "changed",
    listener: (task: TaskInfo) => void,
  ): () => void {
    return (this.#scheduler.events ??= new Events()).on(event, listener);
  }

  get #full(): boolean {
    const capacity = this.#capacity ?? 0;
    return this.maxGo === Infinity
      ? this.length >= Math.max(capacity, 1)
      : this.length + this.running >= this.maxGo + capacity;
  }

  /** Makes the entry of a task that is to be accepted now, or throws why not. */
  #makeTask(fn: TaskFn<unknown>, options: TaskOptions | undefined): TaskEntry {
    const task = new TaskEntry(fn, options, this.#defaults);
    if (this.closed) throw closedError();
    if (this.#capacity !== undefined && this.#full) {
      throw new QueueFullError(
        `The dispatch is full: its capacity is ${this.#capacity}`,
      );
    }
    return task;
  }

  get #halted(): boolean {
    return !this.started || this.maxGo === 0;
  }

  #whenRoom<T = void>(signal?: AbortSignal, action?: () => T): Promise<T> {
    return this.#wait(this.#waitingForRoom, () => {
      if (this.#closed) throw closedError();
      return action?.() as T;
    }, signal);
  }

  #refuseNewTasks(cancel?: () => void): void {
    const wasOpen = !this.#closed;
    this.#closed = true;
    cancel?.();
    if (wasOpen) this.#changed();
  }

  #cancelAll(reason: unknown): void {
    this.#scheduler.endTasks(() => true, "cancelled", reason);
  }

  /** Acts on the present state. It is called after every change. */
  #settleWaiters(): void {
    if (this.#closed) {
      const { queue, alarms } = this.#scheduler;
      if (this.#halted && this.length + queue.length) {
        this.#scheduler.endTasks(
          (task) => task.waiting || task.place === "queue",
          "cancelled",
          closedError(),
        );
      }
      if (this.#scheduler.idle) this.#unlisten?.();
      // Only grace is left, which is no reason for the process to stay alive.
      if (this.#closeTimedOut) {
        alarms.keepProcessAlive(
          this.#waitingForIdle.length + this.#waitingForStop.length > 0,
        );
      }
    }
    this.#waitingForRoom.admit();
    this.#waitingForIdle.admit();
    this.#waitingForStop.admit();
    this.#waitingForClose.admit();
  }

  #setStarted(started: boolean): void {
    if (started === this.started) return;
    this.#scheduler.started = started;
    this.#changed();
  }

  #changed(): void {
    this.#settleWaiters();
    this.#scheduler.wake();
    this.#scheduler.events?.emit("changed");
  }

  #wait<T = void>(
    among: Waiters,
    action?: () => T,
    signal?: AbortSignal,
  ): Promise<T> {
    this.#scheduler.afterPick ??= () => this.#settleWaiters();
    // The timer may be stale, and a closed dispatch may need it again.
    this.#scheduler.wake();
    return among.wait(action, signal);
  }
}
