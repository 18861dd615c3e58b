import {
  checkKey,
  checkObject,
  numberCheck,
  refuse,
} from "../internal/check.ts";
import type { Queued } from "./queue.ts";

const checkId = numberCheck("an integer", Number.isInteger);

/** Refuses a task that would corrupt a queue's order or its index. */
export function checkTask(task: Queued): void {
  checkId("task.id", checkObject("task", task).id);
  checkKey("task.key", task.key);
}

/** Refuses a task whose id is in the queue already. */
export function refuseDuplicate(task: Queued): never {
  refuse("task.id", "new to the queue", task.id, RangeError);
}
