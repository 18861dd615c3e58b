/** What a queue knows of a task. */
export interface Queued {
  /** An integer that no other task in the queue has. */
  readonly id: number;
  /** Lower runs sooner, in a queue that orders by key. */
  key: number;
  /** The group that the task was given, such as a host or a tenant. */
  readonly group?: string | undefined;
  /** What the task takes of each budget, by the budget's name. */
  readonly cost?: Readonly<Record<string, number>> | undefined;
  /** The task is back from `waitFor`: it needs a slot, but is no new start. */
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
  /** Takes out the next task, or gives `undefined` if none may start now. */
  dequeue(): T | undefined;
  /** Sets `task.key` and reorders, and tells whether it could. */
  setKey?(id: number, key: number): boolean;
  /** Takes a task out before its turn, and tells whether it was there. */
  remove?(id: number): boolean;
  /** Learns that a task which it dequeued holds no slot any more. */
  release?(task: T): void;
  /** Receives the means to ask for another `dequeue`, now or after a delay. */
  connect?(wake: (delay?: number) => void): void;
}
