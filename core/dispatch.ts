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

  /** Makes a dispatch, and no timer. A number is short for `{ maxGo }`. */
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
    return this.#scheduler.rateWindow.rate;
  }

  set rate(rate: Rate | undefined) {
    const old = this.rate;
    rate = optional(checkRate, "rate", rate);
    if (rate?.limit === old?.limit && rate?.interval === old?.interval) return;
    this.#scheduler.rateWindow.rate = rate;
    this.#changed();
  }

  /** How many tasks wait: queued, delayed, or between attempts. */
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

  /** Whether it refuses new tasks for good. */
  get closed(): boolean {
    return this.#closed;
  }

  /**
   * Adds a task and gives its id. If the task fails, `onError` is told.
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
   * Adds a task and gives the promise of its result, with its `id`. Where
   * `enqueue` would throw, the promise rejects and its `id` is 0.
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

  /** Waits until there is room for a task, and reserves none. */
  ready(options: { signal?: AbortSignal | undefined } = {}): Promise<void> {
    const { signal } = checkObject("options", options);
    optional(checkSignal, "signal", signal);
    return signal?.aborted
      ? Promise.reject(signal.reason)
      : this.#whenRoom(signal);
  }

  /**
   * Gives a waiting task a new key. The answer is `false` if the task is not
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
   * Ends a task at once with `reason`, by default an `AbortError`, and aborts
   * its signal. The answer is `false` if the task is unknown or has ended.
   */
  cancel(id: number, reason?: unknown): boolean {
    const task = this.#scheduler.tasks.get(id);
    if (!task) return false;
    if (reason === undefined) reason = abortError();
    this.#scheduler.endTask(task, "cancelled", reason);
    return true;
  }

  /** Cancels the waiting tasks, and tells how many there were. */
  clear(reason: unknown = abortError()): number {
    return this.#scheduler.endTasks(
      (task) => task.waiting,
      "cancelled",
      reason,
    );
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
    return this.#wait(this.#waitingForStop);
  }

  /** Resolves once no task is unfinished or holds a slot. */
  idle(): Promise<void> {
    return this.#wait(this.#waitingForIdle);
  }

  /**
   * Refuses new tasks for good, and resolves when the accepted ones have ended.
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

  /** Lets a running dispatch go idle, so tasks can still add tasks, and closes it. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.#wait(this.#waitingForClose);
    await this.close();
  }

  /** Gives a snapshot of the gauges and counters. */
  stats(): Stats {
    return { ...this.#scheduler.stats };
  }

  /** Gives a snapshot of an unfinished task. */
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

  /** Listens to an event of the tasks. The function that it returns stops that. */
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
