import {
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
import type { RequestHold } from "../internal/host.ts";
import { readRetry } from "../internal/retry.ts";
import type { Queued } from "../queues/queue.ts";
import type { Alarm } from "./alarms.ts";
import type { Attempt } from "./attempt.ts";
import type { Result } from "./result.ts";
import type {
  Retry,
  TaskFn,
  TaskInfo,
  TaskOptions,
  TaskState,
} from "./types.ts";

/** The rarer options of a task. Those that set none share their dispatch's. */
export interface Plan {
  readonly timeout: number;
  readonly retry: Retry | undefined;
  readonly name?: string | undefined;
  readonly delay?: number | undefined;
  readonly signal?: AbortSignal | undefined;
  /** Stops listening to `signal`. */
  unlisten?: (() => void) | undefined;
}

/**
 * A task, as its dispatch and its queue hold it.
 *
 * A million of these may wait, at 8 bytes a field each. What only a running
 * task needs belongs in its {@linkcode Attempt}.
 */
export class Entry implements Queued, HeapNode {
  /** 0 until the task is accepted. */
  id = 0;
  key = 0;
  readonly group: string | undefined;
  /** Changed by the ledger alone. */
  state: TaskState = "queued";
  // `declare` spares each field a first write of `undefined`.
  declare readonly fn: TaskFn<unknown>;
  declare readonly plan: Plan;
  /** `"void"`: the queue holds it still, but it is not to come out. */
  place: "none" | "queue" | "void" = "none";
  /** Its place in the default queue: in the heap, or else in the list. */
  index = -1;
  older: Entry | undefined;
  newer: Entry | undefined;
  /** Opens the gate, which calls the function in its caller's context. */
  open: ((task: Entry) => void) | undefined;
  /** The latest attempt. */
  attempt: Attempt | undefined;
  /** Ends its delay. */
  alarm: Alarm | undefined;
  /** Settles the promise of `run`. Made when needed; `null` if there is none. */
  result: Result | null | undefined = null;
  /** Keeps its Workers request waiting. */
  hold: RequestHold | undefined;

  /** Checks the arguments of `enqueue`, `run` and `submit`. */
  constructor(
    fn: TaskFn<unknown>,
    options: TaskOptions | undefined,
    defaults: Plan,
  ) {
    this.fn = checkFunction("fn", fn);
    this.plan = defaults;
    if (options === undefined) return;
    const { key = 0, group, name, delay, timeout, retry, signal } = checkObject(
      "options",
      options,
    );
    this.key = checkKey("key", key);
    this.group = optional(checkString, "group", group);
    if (
      name === undefined && delay === undefined && timeout === undefined &&
      retry === undefined && signal === undefined
    ) return;
    this.plan = {
      timeout: optional(checkTimeout, "timeout", timeout) ?? defaults.timeout,
      retry: readRetry(retry, defaults.retry),
      name: optional(checkString, "name", name),
      delay: optional(checkDelay, "delay", delay),
      signal: optional(checkSignal, "signal", signal),
    };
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
    const { id, state, key, group, plan: { name } } = this;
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
