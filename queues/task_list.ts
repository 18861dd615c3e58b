import { IdTable } from "../internal/id_table.ts";
import { LinkedList, type ListNode } from "../internal/linked_list.ts";
import { checkTask } from "./check_task.ts";
import type { Queued } from "./queue.ts";

interface Link<T> extends ListNode<Link<T>> {
  readonly task: T;
}

/** Tasks in order of arrival, any of which can leave in O(1). */
export class TaskList<T extends Queued> {
  readonly #links = new IdTable<Link<T>>();
  readonly #list = new LinkedList<Link<T>>();

  get length(): number {
    return this.#links.size;
  }

  get oldest(): T | undefined {
    return this.#list.oldest?.task;
  }

  get newest(): T | undefined {
    return this.#list.newest?.task;
  }

  add(task: T): void {
    checkTask(task, this.#links);
    const link: Link<T> = { task, older: undefined, newer: undefined };
    this.#list.push(link);
    this.#links.add(task.id, link);
  }

  /** Takes out the task with this id. */
  take(id: number): T | undefined {
    const link = this.#links.get(id);
    if (!link) return undefined;
    this.#list.remove(link);
    this.#links.delete(id);
    return link.task;
  }

  /** The tasks, oldest first. */
  toArray(): T[] {
    return Array.from(this.#list, (link) => link.task);
  }
}
