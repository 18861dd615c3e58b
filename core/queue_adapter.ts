import { checkFunction, checkObject, refuse } from "../internal/check.ts";
import { logError } from "../internal/errors.ts";
import { Heap } from "../internal/heap.ts";
import { type QueueTraits, queueTraits } from "../internal/queue_traits.ts";
import type { Queue } from "../queues/queue.ts";
import type { Attempt } from "./attempt.ts";
import { TaskEntry } from "./task_entry.ts";

/** How often in a row `dequeue` may throw before its tasks are failed. */
const MAX_DEQUEUE_ERRORS = 3;

const queuesInUse = new WeakSet<Queue>();

/**
 * The dispatch's side of a queue, which may be the user's own. It makes up for
 * the members that the queue lacks, and contains whatever the queue throws.
 */
export class QueueAdapter {
  /** How many tasks in the queue are to come out. */
  length = 0;
  readonly #queue: Queue;
  readonly traits: QueueTraits | undefined;
  readonly #fail: (error: unknown, task?: TaskEntry) => void;
  readonly #resuming = new Heap<Attempt>();
  /** How many withdrawn tasks the queue could not remove. */
  #withdrawn = 0;
  /** The last that `dequeue` threw. It may have lost a task by doing so. */
  #lastError: { error: unknown } | undefined;
  #warnedOfCost = false;

  /** `fail` is to fail one task, or else every task that is in the queue. */
  constructor(queue: Queue, fail: (error: unknown, task?: TaskEntry) => void) {
    checkFunction("queue.enqueue", checkObject("queue", queue).enqueue);
    checkFunction("queue.dequeue", queue.dequeue);
    if (queue.length === undefined) {
      refuse("queue", "a Queue with a length, not a p-queue queueClass", queue);
    }
    if (queue.length !== 0 || queuesInUse.has(queue)) {
      refuse("queue", "new and empty", queue, RangeError);
    }
    queuesInUse.add(queue);
    this.#queue = queue;
    this.traits = queueTraits.get(queue);
    this.#fail = fail;
    this.traits?.attach?.({ failQueued: fail });
  }

  /** Shows the queue a new task, and tells whether it may be added. */
  accept(task: TaskEntry): boolean {
    if (task.cost && !this.#warnedOfCost && this.traits?.ignoresCost) {
      this.#warnedOfCost = true;
      console.warn('"cost" is ignored: the queue has no budgets');
    }
    try {
      this.traits?.accept?.(task);
      return true;
    } catch (error) {
      this.#failSoon(error, task);
      return false;
    }
  }

  add(task: TaskEntry): void {
    const { place } = task;
    task.place = "queue";
    this.length++;
    if (task.resuming) this.#resuming.set(task.attempt!, task.key);
    try {
      // A task that never left takes its old place: it must not be in twice.
      if (place === "withdrawn") this.#withdrawn--;
      else this.#queue.enqueue(task);
    } catch (error) {
      this.#leave(task, "none");
      this.#failSoon(error, task);
    }
  }

  /** Withdraws a task, if it is in the queue. */
  remove(task: TaskEntry): void {
    if (task.place !== "queue") return;
    const removed = this.#callSafely((queue) => queue.remove?.(task.id));
    if (!removed) this.#withdrawn++;
    this.#leave(task, removed ? "none" : "withdrawn");
  }

  setKey(task: TaskEntry, key: number): boolean {
    const done = task.place === "queue"
      ? !!this.#callSafely((queue) => queue.setKey?.(task.id, key))
      : !this.traits?.ignoresKeys;
    if (done) task.key = key;
    return done;
  }

  /** Tells the queue that a task which it gave out holds no slot. */
  release(task: TaskEntry): void {
    if (this.#queue.release) this.#callSafely((queue) => queue.release!(task));
  }

  /** Takes out the task that is next, if any may start. */
  take(): TaskEntry | undefined {
    for (let errors = 0; errors < MAX_DEQUEUE_ERRORS;) {
      try {
        const task = this.#queue.dequeue();
        if (!task) {
          if (this.#lastError && this.#queue.length === 0) break;
          return undefined;
        }
        if (!(task instanceof TaskEntry) || task.place === "none") {
          refuse("queue.dequeue()", "a task of the queue", task);
        }
        if (task.place === "queue") return this.#leave(task, "none");
        task.place = "none";
        this.#withdrawn--;
        this.release(task);
      } catch (error) {
        if (errors++ === 0) logError(error);
        this.#lastError = { error };
      }
    }
    const { error } = this.#lastError!;
    this.#lastError = undefined;
    this.#fail(error);
    return undefined;
  }

  /** Takes out a resuming task: the only kind that may pass a spent rate. */
  takeResuming(): TaskEntry | undefined {
    const { first, nodes } = this.#resuming;
    if (!first) return undefined;
    if (nodes.length === this.length) return this.take();
    if (this.#queue.release) {
      // The queue has limits of its own, so only it can say who may go.
      const task = this.traits?.dequeueResuming?.() as TaskEntry | undefined;
      return task && this.#leave(task, "none");
    }
    this.remove(first.task);
    return first.task;
  }

  /** Once only withdrawn tasks are left, drains them, so that they are freed. */
  drainWithdrawn(): void {
    if (this.#withdrawn && !this.length) this.take();
  }

  /** Not at once, so that the caller has the task's id before it hears of its end. */
  #failSoon(error: unknown, task: TaskEntry): void {
    Promise.resolve().then(() => this.#fail(error, task));
  }

  #leave(task: TaskEntry, place: "none" | "withdrawn"): TaskEntry {
    task.place = place;
    this.length--;
    if (task.attempt) this.#resuming.delete(task.attempt);
    return task;
  }

  #callSafely<T>(question: (queue: Queue) => T): T | void {
    try {
      return question(this.#queue);
    } catch (error) {
      logError(error);
    }
  }
}
