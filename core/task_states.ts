// The states of a task, and every move between them:
//
//   from        to          when
//   (accepted)  delayed     it has a `delay`
//   (accepted)  queued      it has none
//   delayed     queued      the delay is over, and its last attempt is gone
//   queued      running     it is picked, and takes a slot
//   running     suspended   it calls `waitFor`, and gives the slot up
//   suspended   running     it is picked again
//   running or  succeeded   its function returns
//   suspended   delayed     its function throws or times out, with a retry left
//               failed      the same, with none left
//   any         cancelled   `cancel`, `clear`, a signal or `close`
//   any         failed      a custom queue breaks
//
// A slot belongs to an attempt, not to a state: a function that was aborted
// keeps its slot while its task has moved on.

import { IdTable } from "../internal/id_table.ts";
import type { TaskEntry } from "./task_entry.ts";
import type { Stats, TaskState } from "./types.ts";

/** The final states. */
export type Ending = "succeeded" | "failed" | "cancelled";

/** The unfinished tasks of a dispatch, and its counts. */
export class TaskStates {
  readonly tasks: IdTable<TaskEntry> = new IdTable();
  readonly stats: Stats = {
    length: 0,
    maxLength: 0,
    running: 0,
    suspended: 0,
    enqueued: 0,
    succeeded: 0,
    failed: 0,
    cancelled: 0,
    retried: 0,
    abandoned: 0,
  };

  /** No task is unfinished or holds a slot. */
  get idle(): boolean {
    return this.tasks.size === 0 && this.stats.running === 0;
  }

  /** Accepts a task, as queued, and gives it its id. */
  protected register(task: TaskEntry): void {
    task.id = ++this.stats.enqueued;
    this.tasks.add(task.id, task);
    this.#countWaiting();
  }

  /** Moves an unfinished task to another state. */
  protected move(task: TaskEntry, state: TaskState): void {
    const { stats } = this;
    if (task.waiting) stats.length--;
    else if (task.resuming) stats.suspended--;
    task.state = state;
    if (state === "running") return;
    if (task.waiting) return this.#countWaiting();
    stats[state as Ending | "suspended"]++;
    if (task.ended) this.tasks.delete(task.id);
  }

  #countWaiting(): void {
    if (++this.stats.length > this.stats.maxLength) this.stats.maxLength++;
  }
}
