import { Heap } from "../internal/heap.ts";
import type { IdTable } from "../internal/id_table.ts";
import { LinkedList } from "../internal/linked_list.ts";
import { queueTraits } from "../internal/queue_traits.ts";
import type { Queue } from "../queues/queue.ts";
import type { TaskEntry } from "./task_entry.ts";

function precedes(a: TaskEntry, b: TaskEntry): boolean {
  return a.key < b.key || (a.key === b.key && a.id < b.id);
}

/**
 * The queue of a dispatch that was given none: by key, then by id.
 *
 * It has the order of a `PriorityQueue`, but links the entries themselves, and
 * so needs no node and no index of its own. Tasks that arrive in order, as all
 * do where no keys are set, pass through a list in O(1). Only the others need
 * the heap.
 */
export class DefaultQueue implements Queue<TaskEntry> {
  length = 0;
  readonly #tasks: IdTable<TaskEntry>;
  readonly #heap = new Heap<TaskEntry>();
  readonly #list = new LinkedList<TaskEntry>();

  /** `tasks` finds a task by its id. Only ids in the queue are asked about. */
  constructor(tasks: IdTable<TaskEntry>) {
    this.#tasks = tasks;
    queueTraits.set(this, { ignoresCost: true });
  }

  enqueue(task: TaskEntry): void {
    const { newest } = this.#list;
    this.length++;
    if (newest && precedes(task, newest)) this.#heap.set(task, task.key);
    else this.#list.push(task);
  }

  dequeue(): TaskEntry | undefined {
    const heaped = this.#heap.first;
    const listed = this.#list.oldest;
    const task = heaped && !(listed && precedes(listed, heaped))
      ? heaped
      : listed;
    return task && this.#take(task);
  }

  setKey(id: number, key: number): boolean {
    const task = this.#tasks.get(id)!;
    task.key = key;
    if (task.index < 0) this.enqueue(this.#take(task));
    else this.#heap.set(task, key);
    return true;
  }

  remove(id: number): boolean {
    return !!this.#take(this.#tasks.get(id)!);
  }

  #take(task: TaskEntry): TaskEntry {
    this.length--;
    if (task.index >= 0) this.#heap.delete(task);
    else this.#list.remove(task);
    return task;
  }
}
