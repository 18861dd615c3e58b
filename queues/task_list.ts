import { IdTable } from "../internal/id_table.ts";
import { checkTask } from "./check_task.ts";
import type { Queued } from "./queue.ts";

interface Link<T> {
  readonly task: T;
  older: Link<T> | undefined;
  newer: Link<T> | undefined;
}

/** Tasks in order of arrival, any of which can leave in O(1). */
export class TaskList<T extends Queued> {
  readonly #links = new IdTable<Link<T>>();
  #oldest: Link<T> | undefined;
  #newest: Link<T> | undefined;

  get length(): number {
    return this.#links.size;
  }

  get oldest(): T | undefined {
    return this.#oldest?.task;
  }

  get newest(): T | undefined {
    return this.#newest?.task;
  }

  add(task: T): void {
    checkTask(task, this.#links);
    const link: Link<T> = { task, older: this.#newest, newer: undefined };
    if (link.older) link.older.newer = link;
    else this.#oldest = link;
    this.#newest = link;
    this.#links.add(task.id, link);
  }

  /** Takes out the task with this id. */
  take(id: number): T | undefined {
    const link = this.#links.get(id);
    if (!link) return undefined;
    const { older, newer } = link;
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    this.#links.delete(id);
    return link.task;
  }

  /** The tasks, oldest first. */
  toArray(): T[] {
    const tasks: T[] = [];
    for (let link = this.#oldest; link; link = link.newer) {
      tasks.push(link.task);
    }
    return tasks;
  }
}
