import { checkKey, checkObject, refuse } from "../internal/check.ts";
import type { IdTable } from "../internal/id_table.ts";
import type { Queued } from "./queue.ts";

/** Refuses a task that would corrupt a queue's order, or its index `held`. */
export function checkTask(task: Queued, held: IdTable<unknown>): void {
  const { id } = checkObject("task", task);
  if (!Number.isInteger(id)) {
    const Kind = typeof id === "number" ? RangeError : TypeError;
    refuse("task.id", "an integer", id, Kind);
  }
  checkKey("task.key", task.key);
  if (held.get(task.id)) {
    refuse("task.id", "new to the queue", task.id, RangeError);
  }
}
