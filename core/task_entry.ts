import {
  checkCost,
  checkDelay,
  checkFunction,
  checkKey,
  checkObject,
  checkSignal,
  checkString,
  checkTimeout,
  optional,
} from "../internal/check.ts";
import type { HeapNode } from "../internal/heap.ts";
import { deliver, type RequestHold } from "../internal/host.ts";
import { readRetry } from "../internal/retry.ts";
import type { Queued } from "../queues/queue.ts";
import type { Alarm } from "./alarms.ts";
import type { Attempt } from "./attempt.ts";
import type {
  Retry,
  TaskFn,
  TaskInfo,
  TaskOptions,
  TaskState,
} from "./types.ts";

/** The rarer options of a task. Those that set none share their dispatch's. */
export interface TaskSettings {
  readonly timeout: number;
  readonly retry: Retry | undefined;
  readonly name?: string | undefined;
  readonly cost?: Queued["cost"];
  readonly delay?: number | undefined;
  readonly signal?: AbortSignal | undefined;
  /** Stops listening to `signal`, or tells the callers of a single flight. */
  onEnd?: ((value: unknown) => void) | undefined;
}

/**
 * A task, as its dispatch and its queue hold it.
 *
 * A million of these may wait, at 8 bytes a field each. What only a running
 * task needs belongs in its {@linkcode Attempt}.
 */
export class TaskEntry implements Queued, HeapNode {
  /** 0 until the task is accepted. */
  id = 0;
  key = 0;
  readonly group: string | undefined;
  /** Changed by `TaskStates` alone. */
  state: TaskState = "queued";
  // `declare` spares each field a first write of `undefined`.
  declare readonly fn: TaskFn<unknown>;
  declare readonly settings: TaskSettings;
  /** `"withdrawn"`: the queue holds it still, but it is not to come out. */
  place: "none" | "queue" | "withdrawn" = "none";
  /** Its place in the default queue: in the heap, or else in the list. */
  index = -1;
  older: TaskEntry | undefined;
  newer: TaskEntry | undefined;
  /** Opens the gate, which calls the function in its caller's context. */
  openGate: ((task: TaskEntry) => void) | undefined;
  /** The latest attempt. */
  attempt: Attempt | undefined;
  /** Ends its delay. */
  alarm: Alarm | undefined;
  /** What `run` returned, if `run` added it. */
  promise: Promise<unknown> | undefined;
  /** Settles that promise. It is made when the task starts or ends. */
  result: RunResult | undefined;
  /** Keeps its Workers request waiting. On other hosts it takes no room. */
  declare hold?: RequestHold;

  /** Checks the arguments of `enqueue`, `run` and `submit`. */
  constructor(
    fn: TaskFn<unknown>,
    options: TaskOptions | undefined,
    defaults: TaskSettings,
  ) {
    this.fn = checkFunction("fn", fn);
    this.settings = defaults;
    if (options === undefined) return;
    const { key = 0, group, cost, name, delay, timeout, retry, signal } =
      checkObject(
        "options",
        options,
      );
    this.key = checkKey("key", key);
    this.group = optional(checkString, "group", group);
    if (
      cost === undefined && name === undefined && delay === undefined &&
      timeout === undefined &&
      retry === undefined && signal === undefined
    ) return;
    this.settings = {
      timeout: optional(checkTimeout, "timeout", timeout) ?? defaults.timeout,
      retry: readRetry(retry, defaults.retry),
      cost: optional(checkCost, "cost", cost),
      name: optional(checkString, "name", name),
      delay: optional(checkDelay, "delay", delay),
      signal: optional(checkSignal, "signal", signal),
    };
  }

  get cost(): Queued["cost"] {
    return this.settings.cost;
  }

  get resuming(): boolean {
    return this.state === "suspended";
  }

  /** Whether it counts in `length`. */
  get waiting(): boolean {
    return this.state === "queued" || this.state === "delayed";
  }

  get ended(): boolean {
    return this.state !== "running" && !this.waiting && !this.resuming;
  }

  /** A snapshot for the user, with its result or its error if one is given. */
  info(field?: "result" | "error", value?: unknown): TaskInfo {
    const { id, state, key, group, settings: { name } } = this;
    const info: TaskInfo = {
      id,
      state,
      key,
      attempt: this.attempt?.number ?? 0,
    };
    if (group !== undefined) info.group = group;
    if (name !== undefined) info.name = name;
    if (field) info[field] = value;
    return info;
  }
}

type Settle = (value: unknown) => void;

/**
 * Settles the promise that `run` returned.
 *
 * That promise is the one derived from the task's gate, which saves a waiting
 * task a third promise and its two functions. The gate's callback returns this
 * thenable, and so the engine hands it the means to settle the promise. They
 * may arrive before or after the task ends.
 */
export class RunResult {
  #resolve: Settle | undefined;
  #reject: Settle | undefined;
  #succeeded: boolean | undefined;
  #value: unknown;

  then(resolve: Settle, reject: Settle): void {
    this.#resolve = resolve;
    this.#reject = reject;
    if (this.#succeeded !== undefined) {
      this.settle(this.#succeeded, this.#value);
    }
  }

  settle(succeeded: boolean, value: unknown, hold?: RequestHold): void {
    this.#succeeded = succeeded;
    this.#value = value;
    const settle = succeeded ? this.#resolve : this.#reject;
    if (settle) deliver(hold, settle, value);
  }
}
