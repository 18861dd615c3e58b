import { refuse } from "../internal/check.ts";
import type { HeapNode } from "../internal/heap.ts";
import { deliver, host } from "../internal/host.ts";
import type { Alarm } from "./alarms.ts";
import type { TaskEntry } from "./task_entry.ts";
import type { Scheduler } from "./scheduler.ts";
import type { Task } from "./types.ts";

/** One call of a task's function: its slot, its signal and its `waitFor`. */
export class Attempt implements HeapNode {
  declare readonly task: TaskEntry;
  declare readonly id: number;
  /** Its place among the attempts that are queued to resume. */
  index = -1;
  declare readonly number: number;
  /** Its function is about to be called, is running, or is no longer awaited. */
  phase: "picked" | "called" | "finished" = "picked";
  holdsSlot = true;
  /** Its timeout, and after an abort its grace. */
  alarm: Alarm | undefined;
  aborted: { reason: unknown } | undefined;
  readonly #scheduler: Scheduler;
  #signal: AbortSignal | undefined;
  /** What an abort must reach: the signal, and each `waitFor`. */
  #onAbort: Set<() => void> | undefined;
  /** How many promises given to `waitFor` are pending. */
  #pending = 0;
  /** Ends the `waitFor` that is queued for a slot. */
  #resume: (() => void) | undefined;

  constructor(task: TaskEntry, scheduler: Scheduler) {
    this.task = task;
    this.id = task.id;
    this.number = (task.attempt?.number ?? 0) + 1;
    this.#scheduler = scheduler;
  }

  get signal(): AbortSignal {
    if (!this.#signal) {
      const controller = new AbortController();
      const abort = () => controller.abort(this.aborted!.reason);
      this.#signal = controller.signal;
      if (this.aborted) abort();
      else (this.#onAbort ??= new Set()).add(host.inThisRequest(abort));
    }
    return this.#signal;
  }

  /** Aborts the signal, and rejects every `waitFor`. */
  abort(reason: unknown): void {
    this.aborted = { reason };
    this.#resume = undefined;
    this.#onAbort?.forEach((notify) => deliver(this.task.hold, notify));
  }

  /** Lets the `waitFor` that was queued for a slot return, if there is one. */
  resume(): void {
    if (this.#resume) deliver(this.task.hold, this.#resume);
    this.#resume = undefined;
  }

  waitFor<T>(promise: PromiseLike<T>): Promise<T> {
    if (typeof promise?.then !== "function") {
      refuse("promise", "a promise", promise);
    }
    const onAbort = this.#onAbort ??= new Set();
    let interrupt: () => void;
    const result = new Promise<T>((resolve, reject) => {
      interrupt = () => {
        // The function may be busy elsewhere, and await this only later.
        result.catch(() => {});
        reject(this.aborted!.reason);
      };
      const settleWith = <V>(settle: (value: V) => void) => (value: V) => {
        const resume = () => {
          onAbort.delete(interrupt);
          settle(value);
        };
        if (--this.#pending || !this.#live) return resume();
        this.#resume = resume;
        this.#scheduler.requeue(this.task);
      };
      Promise.resolve(promise).then(settleWith(resolve), settleWith(reject));
    });
    this.#pending++;
    if (this.aborted) interrupt!();
    else onAbort.add(interrupt!);
    if (this.#live) this.#scheduler.suspend(this);
    // An earlier call that was queued for a slot is no longer the last to finish.
    this.resume();
    return result;
  }

  get #live(): boolean {
    return this.phase === "called" && !this.aborted;
  }
}

/** What the user's function sees of an attempt. */
export class TaskHandle implements Task {
  declare readonly id: number;
  declare readonly attempt: number;
  declare readonly waitFor: Task["waitFor"];
  readonly #attempt: Attempt;

  constructor(attempt: Attempt) {
    this.id = attempt.id;
    this.attempt = attempt.number;
    this.waitFor = (promise) => attempt.waitFor(promise);
    this.#attempt = attempt;
  }

  get signal(): AbortSignal {
    return this.#attempt.signal;
  }
}
