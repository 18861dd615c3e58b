/** What a queue knows of a task. */
export interface Queued {
  /** An integer that no other task in the queue has. */
  readonly id: number;
  /** The priority. In a queue that orders by key, a lower key runs sooner. */
  key: number;
  /** The group that the task was given, such as a host or a tenant. */
  readonly group?: string | undefined;
  /** What the task takes of each budget, by the budget's name. */
  readonly cost?: Readonly<Record<string, number>> | undefined;
  /** Whether it returns from `waitFor`. It then needs a slot, but is not a new start. */
  readonly resuming?: boolean | undefined;
}

/**
 * Decides which task is next. The first three members make a working queue.
 *
 * @example A queue that picks at random
 * ```ts
 * import { Dispatch, type Queue, type Queued } from "@maxgo/dispatch";
 *
 * const tasks: Queued[] = [];
 * const queue: Queue = {
 *   get length() {
 *     return tasks.length;
 *   },
 *   enqueue: (task) => void tasks.push(task),
 *   dequeue: () => tasks.splice(Math.random() * tasks.length, 1)[0],
 * };
 * await new Dispatch({ maxGo: 2, queue }).run(() => "done");
 * ```
 */
export interface Queue<T extends Queued = Queued> {
  /** How many tasks it holds. */
  readonly length: number;
  /** Adds a task. */
  enqueue(task: T): void;
  /** Removes and returns the next task, or `undefined` if none may start now. */
  dequeue(): T | undefined;
  /** Sets `task.key` and reorders. Returns whether it could. */
  setKey?(id: number, key: number): boolean;
  /** Removes a task before its turn. Returns whether it was in the queue. */
  remove?(id: number): boolean;
  /** Is called when a dequeued task no longer holds a slot. */
  release?(task: T): void;
  /** Receives a function that asks for another `dequeue`, now or after a delay. */
  connect?(wake: (delay?: number) => void): void;
}
