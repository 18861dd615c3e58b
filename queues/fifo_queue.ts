import { queueTraits } from "../internal/queue_traits.ts";
import type { Queue, Queued } from "./queue.ts";
import { TaskList } from "./task_list.ts";

/**
 * First in, first out, ignoring keys. Every operation is O(1).
 *
 * @example
 * ```ts
 * import { FifoQueue } from "@maxgo/dispatch/queues";
 *
 * const queue = new FifoQueue();
 * queue.enqueue({ id: 1, key: 9 });
 * queue.enqueue({ id: 2, key: 5 });
 * console.log(queue.dequeue()?.id); // 1
 * ```
 */
export class FifoQueue<T extends Queued = Queued> implements Queue<T> {
  readonly #tasks = new TaskList<T>();

  /** Creates an empty queue. */
  constructor() {
    queueTraits.set(this, { ignoresKeys: true, ignoresCost: true });
  }

  /** How many tasks it holds. */
  get length(): number {
    return this.#tasks.length;
  }

  /** Adds a task behind all others. */
  enqueue(task: T): void {
    this.#tasks.add(task);
  }

  /** Removes and returns the oldest task. */
  dequeue(): T | undefined {
    const task = this.#tasks.oldest;
    return task && this.#tasks.take(task.id);
  }

  /** Returns the oldest task without removing it. */
  peek(): T | undefined {
    return this.#tasks.oldest;
  }

  /** Returns `false` and changes nothing, because this queue ignores keys. */
  setKey(_id: number, _key: number): boolean {
    return false;
  }

  /** Removes a task before its turn. Returns whether it was in the queue. */
  remove(id: number): boolean {
    return this.#tasks.take(id) !== undefined;
  }

  /** Yields the tasks, in no particular order. */
  [Symbol.iterator](): IterableIterator<T> {
    return this.#tasks.toArray().values();
  }
}
