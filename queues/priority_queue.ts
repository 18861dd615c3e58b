import { checkKey } from "../internal/check.ts";
import { Heap, type HeapNode } from "../internal/heap.ts";
import { IdTable } from "../internal/id_table.ts";
import { queueTraits } from "../internal/queue_traits.ts";
import { checkTask } from "./check_task.ts";
import type { Queue, Queued } from "./queue.ts";

interface Node<T> extends HeapNode {
  readonly task: T;
}

/**
 * Lowest key first, and equal keys in the order of their ids. It is a binary
 * heap: every operation is O(log n) at most.
 *
 * @example
 * ```ts
 * import { PriorityQueue } from "@maxgo/dispatch/queues";
 *
 * const queue = new PriorityQueue();
 * queue.enqueue({ id: 1, key: 5 });
 * queue.enqueue({ id: 2, key: 9 });
 * queue.setKey(2, 0);
 * console.log(queue.dequeue()?.id); // 2
 * ```
 */
export class PriorityQueue<T extends Queued = Queued> implements Queue<T> {
  readonly #heap = new Heap<Node<T>>();
  readonly #nodes = new IdTable<Node<T>>();

  /** Creates an empty queue. */
  constructor() {
    queueTraits.set(this, { ignoresCost: true });
  }

  /** How many tasks it holds. */
  get length(): number {
    return this.#nodes.size;
  }

  /** Adds a task. */
  enqueue(task: T): void {
    checkTask(task, this.#nodes);
    const node = { task, id: task.id, index: -1 };
    this.#nodes.add(task.id, node);
    this.#heap.set(node, task.key);
  }

  /** Removes and returns the task with the lowest key. */
  dequeue(): T | undefined {
    return this.#take(this.#heap.first);
  }

  /** Returns the task with the lowest key without removing it. */
  peek(): T | undefined {
    return this.#heap.first?.task;
  }

  /** Sets `task.key` and reorders. Returns whether the task was in the queue. */
  setKey(id: number, key: number): boolean {
    checkKey("key", key);
    const node = this.#nodes.get(id);
    if (!node) return false;
    node.task.key = key;
    this.#heap.set(node, key);
    return true;
  }

  /** Removes a task before its turn. Returns whether it was in the queue. */
  remove(id: number): boolean {
    return this.#take(this.#nodes.get(id)) !== undefined;
  }

  /** Yields the tasks, in no particular order. */
  [Symbol.iterator](): IterableIterator<T> {
    return this.#heap.nodes.map((node) => node.task).values();
  }

  #take(node: Node<T> | undefined): T | undefined {
    if (!node) return undefined;
    this.#nodes.delete(node.id);
    this.#heap.delete(node);
    return node.task;
  }
}
