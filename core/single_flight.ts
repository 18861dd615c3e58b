import {
  checkDelay,
  checkFunction,
  checkKey,
  checkObject,
  checkSignal,
  checkString,
  optional,
  refuse,
} from "../internal/check.ts";
import { clock } from "../internal/clock.ts";
import {
  host,
  requestEnded,
  type RequestHold,
  waitInRequest,
} from "../internal/host.ts";
import type { Alarm } from "./alarms.ts";
import { type Dispatch, schedulerOf } from "./dispatch.ts";
import type { Scheduler } from "./scheduler.ts";
import type { TaskEntry } from "./task_entry.ts";
import type { Task, TaskFn, TaskOptions, TaskPromise } from "./types.ts";

/** An unfinished task, and those who wait for it. */
interface Flight {
  readonly task: TaskEntry;
  /** Each is told the task's result, error or reason. */
  readonly callers: Set<(outcome: { value: unknown }) => void>;
  /** Lets the task into the queue, if it waits for an earlier function. */
  unblock: (() => void) | undefined;
}

/** A call of a function that has not returned. It may outlast its task. */
interface RunningCall {
  hold?: RequestHold | undefined;
  graceAlarm?: Alarm | undefined;
}

/** The arguments of one caller. */
interface Caller<T> {
  readonly name: string;
  readonly fn: TaskFn<T>;
  readonly options: TaskOptions & { key: number; delay: number };
}

function isRequestEnded(reason: unknown): boolean {
  return host.maxLostCallbacks > 0 &&
    (reason as Error | undefined)?.message === requestEnded().message;
}

/** The tasks of one `singleFlight`, by name. */
class Flights<T> {
  readonly #dispatch: Dispatch;
  readonly #scheduler: Scheduler;
  readonly #flights = new Map<string, Flight>();
  readonly #calls = new Map<string, RunningCall>();

  constructor(dispatch: Dispatch) {
    this.#dispatch = dispatch;
    this.#scheduler = schedulerOf.get(dispatch) ??
      refuse("dispatch", "a Dispatch", dispatch);
  }

  run(name: string, fn: TaskFn<T>, options: TaskOptions): TaskPromise<T> {
    const { key = 0, delay = 0, signal } = checkObject("options", options);
    const caller = {
      name: checkString("name", name),
      fn: checkFunction("fn", fn),
      options: {
        ...options,
        key: checkKey("key", key),
        delay: checkDelay("delay", delay),
        signal: optional(checkSignal, "signal", signal),
      },
    };
    const joined = this.#flights.get(name) ?? this.#start(caller);
    if (joined instanceof Promise) return joined;

    const cancelled = (reason: unknown): never => {
      result.catch(() => {}); // A cancellation is no unhandled rejection.
      throw reason;
    };
    const follow = async (flight: Flight): Promise<T> => {
      const { value } = await this.#wait(flight, caller).catch(cancelled);
      if (flight.task.state === "succeeded") return value as T;
      if (flight.task.state === "failed") throw value;
      if (!isRequestEnded(value)) cancelled(value);
      // Each caller that still lives gets here in its own request. The first of
      // them starts a new task, and the others join it.
      const next = this.#flights.get(name) ?? this.#start(caller);
      if (next instanceof Promise) return next;
      result.id = next.task.id;
      return follow(next);
    };
    const result: Promise<T> & { id: number } = Object.assign(follow(joined), {
      id: joined.task.id,
    });
    return result;
  }

  /** Waits for the task to end. The last caller to leave early cancels it. */
  #wait(
    { task, callers }: Flight,
    { options: { key, signal } }: Caller<T>,
  ): Promise<{ value: unknown }> {
    if (key < task.key && !signal?.aborted) {
      // Unlike `setKey`, this also reaches a running task, for its retries.
      this.#scheduler.queue.setKey(task, key);
      this.#scheduler.wake();
    }
    return waitInRequest((resolve) => {
      callers.add(resolve);
      return (reason) => {
        callers.delete(resolve);
        if (!callers.size) this.#scheduler.endTask(task, "cancelled", reason);
      };
    }, signal);
  }

  /** Adds a task. If it is refused or ends at once, this returns its promise. */
  #start({ name, fn, options }: Caller<T>): Flight | TaskPromise<T> {
    const scheduler = this.#scheduler;
    const blocked = this.#calls.has(name);
    // As a delayed task it takes no slot and no rate, and its timeout has not
    // begun. A `delay`, even of 0, also gives it settings of its own.
    const promise = this.#dispatch.run((task) => this.#call(name, fn, task), {
      ...options,
      delay: blocked ? Number.MAX_VALUE : options.delay,
      signal: undefined,
    });
    const task = scheduler.tasks.get(promise.id);
    if (!task) return promise;
    promise.catch(() => {}); // Each caller has a promise of its own.

    // A listener of "enqueued" may have asked for the same name meanwhile.
    const other = this.#flights.get(name);
    if (other) {
      this.#dispatch.cancel(task.id);
      return other;
    }

    const due = blocked ? clock.now() + options.delay : 0;
    const unblock = () => {
      flight.unblock = undefined;
      scheduler.alarms.cancel(task.alarm);
      task.alarm = undefined;
      scheduler.enqueueAfter(task, Math.max(due - clock.now(), 0));
    };
    const flight: Flight = {
      task,
      callers: new Set(),
      unblock: blocked && task.alarm ? unblock : undefined,
    };
    this.#flights.set(name, flight);
    // Not through `promise`, whose callbacks die with their Workers request.
    task.settings.onEnd = (value) => {
      this.#flights.delete(name);
      const call = this.#calls.get(name);
      if (call) {
        call.graceAlarm ??= scheduler.alarms
          .set(scheduler.grace, () => this.#forget(name, call));
      }
      for (const tell of flight.callers) tell({ value });
    };
    return flight;
  }

  /** Calls a function, and keeps note of it until it returns. */
  #call(name: string, fn: TaskFn<T>, task: Task): Promise<T> {
    // An earlier attempt can be here only if the dispatch has abandoned it.
    this.#calls.get(name)?.hold?.release();
    const call: RunningCall = {};
    const forget = () => this.#forget(name, call);
    call.hold = host.hold(forget);
    this.#calls.set(name, call);
    const outcome = new Promise<T>((resolve) => resolve(fn(task)));
    outcome.then(forget, forget);
    return outcome;
  }

  /** Stops waiting for a function, and lets the next task of its name run. */
  #forget(name: string, call: RunningCall): void {
    if (this.#calls.get(name) !== call) return;
    this.#calls.delete(name);
    this.#scheduler.alarms.cancel(call.graceAlarm);
    call.hold?.release();
    this.#flights.get(name)?.unblock?.();
  }
}

/**
 * Makes a function that runs one task at a time for each name, and shares its
 * result among all who ask meanwhile. A call joins the unfinished task of that
 * `name`, or else runs `fn` as a new task of `dispatch`. Nothing is cached.
 *
 * Each caller gets its own promise, with the task's `id`. A caller's `signal`
 * rejects only that promise, and the task is cancelled when its last caller has
 * left. The task has the lowest `key` of its callers, and the other options of
 * the first caller.
 *
 * @example
 * ```ts
 * import { Dispatch, singleFlight } from "@maxgo/dispatch";
 *
 * const load = singleFlight<number>(new Dispatch(4));
 * let loads = 0;
 * const results = [load("a", () => ++loads), load("a", () => ++loads)];
 * console.log(await Promise.all(results)); // [1, 1]
 * ```
 */
export function singleFlight<T>(
  dispatch: Dispatch,
): (name: string, fn: TaskFn<T>, options?: TaskOptions) => TaskPromise<T> {
  const flights = new Flights<T>(dispatch);
  return (name, fn, options = {}) => {
    try {
      return flights.run(name, fn, options);
    } catch (error) {
      return Object.assign(Promise.reject(error), { id: 0 });
    }
  };
}
