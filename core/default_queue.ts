import type { IdTable } from "../internal/id_table.ts";
import { queueTraits } from "../internal/queue_traits.ts";
import { SortedSet } from "../internal/sorted_set.ts";
import type { Queue } from "../queues/queue.ts";
import type { TaskEntry } from "./task_entry.ts";

/**
 * The queue of a dispatch that was given none: by key, then by id.
 *
 * It has the order of a `PriorityQueue`, but links the entries themselves, and
 * so needs no node and no index of its own.
 */
export class DefaultQueue implements Queue<TaskEntry> {
  readonly #tasks: IdTable<TaskEntry>;
  readonly #queued = new SortedSet<TaskEntry>();

  /** `tasks` finds a task by its id. Only ids in the queue are asked about. */
  constructor(tasks: IdTable<TaskEntry>) {
    this.#tasks = tasks;
    queueTraits.set(this, { ignoresCost: true });
  }

  get length(): number {
    return this.#queued.size;
  }

  enqueue(task: TaskEntry): void {
    this.#queued.add(task);
  }

  dequeue(): TaskEntry | undefined {
    const { first } = this.#queued;
    if (first) this.#queued.delete(first);
    return first;
  }

  setKey(id: number, key: number): boolean {
    const task = this.#tasks.get(id)!;
    task.key = key;
    this.#queued.reorder(task);
    return true;
  }

  remove(id: number): boolean {
    this.#queued.delete(this.#tasks.get(id)!);
    return true;
  }
}
