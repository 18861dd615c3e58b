import { checkKey } from "../internal/check.ts";
import { Heap, type HeapNode } from "../internal/heap.ts";
import { IdTable } from "../internal/id_table.ts";
import { Lane } from "../internal/lane.ts";
import { checkTask, refuseDuplicate } from "./check_task.ts";
import type { Queue, Queued } from "./queue.ts";

interface Node<T> extends HeapNode {
  readonly task: T;
}

/**
 * Lowest key first, and equal keys in the order of their ids. It is a binary
 * heap: every operation is O(log n) at most. A `Dispatch` uses one by default.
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
  // Tasks that arrive in order under one key are sorted already, and bypass the
  // heap. So a program that sets no keys pays O(1), and no node, for each task.
  readonly #lane = new Lane<T>();
  #laneKey = 0;

  /** How many tasks it holds. */
  get length(): number {
    return this.#lane.length + this.#nodes.size;
  }

  /** Adds a task. */
  enqueue(task: T): void {
    checkTask(task);
    const lane = this.#lane;
    if ((this.#nodes.size && this.#nodes.get(task.id)) || lane.has(task.id)) {
      refuseDuplicate(task);
    }
    if (!lane.length || (task.key === this.#laneKey && task.id > lane.lastId)) {
      this.#laneKey = task.key;
      lane.push(task);
    } else {
      this.#addToHeap(task);
    }
  }

  /** Takes out the task with the lowest key. */
  dequeue(): T | undefined {
    const node = this.#leader();
    return node ? this.#takeFromHeap(node) : this.#lane.shift();
  }

  /** Shows the task with the lowest key, and leaves it in. */
  peek(): T | undefined {
    return this.#leader()?.task ?? this.#lane.first;
  }

  /** Sets `task.key` and reorders, and tells whether the task was there. */
  setKey(id: number, key: number): boolean {
    checkKey("key", key);
    const node = this.#nodes.get(id);
    const task = node?.task ?? this.#lane.take(id);
    if (!task) return false;
    task.key = key;
    if (node) this.#heap.set(node, key);
    else this.#addToHeap(task);
    return true;
  }

  /** Takes a task out before its turn, and tells whether it was there. */
  remove(id: number): boolean {
    const node = this.#nodes.get(id);
    return !!(node ? this.#takeFromHeap(node) : this.#lane.take(id));
  }

  /** Yields the tasks, in no promised order. */
  [Symbol.iterator](): IterableIterator<T> {
    const sorted = this.#lane.toArray();
    return sorted.concat(this.#heap.nodes.map((node) => node.task)).values();
  }

  /** The first node of the heap, if it goes before the first of the lane. */
  #leader(): Node<T> | undefined {
    const node = this.#heap.first;
    const rival = node && this.#lane.first;
    if (!rival) return node;
    const key = this.#heap.firstKey;
    const leads = key === this.#laneKey
      ? node.order < rival.id
      : key < this.#laneKey;
    return leads ? node : undefined;
  }

  #addToHeap(task: T): void {
    const node = { task, order: task.id, index: -1 };
    this.#nodes.add(task.id, node);
    this.#heap.set(node, task.key);
  }

  #takeFromHeap(node: Node<T>): T {
    this.#nodes.delete(node.order);
    this.#heap.delete(node);
    return node.task;
  }
}
