import type { ClosedError, Task } from "../mod.ts";

/** Runs the tasks of one stream under its limit, one for each item. */
export interface Runner<Item> {
  readonly maxGo: number;
  /** Adds a task. After `false`, add no other until `resumeReading` is called. */
  add(item: Item): boolean;
  /** Cancels its tasks, and reports no more outcomes. */
  stop(reason: unknown): void;
  /** Has `allows` asked whenever this task is about to be retried. */
  checkRetries?(id: number, allows: () => boolean): void;
  removeListeners?(): void;
}

/** A stream, as its runner sees it. */
export interface RunnerClient<Item> {
  runAttempt(item: Item, task: Task): unknown;
  onSuccess(item: Item, result: unknown): void;
  onFailure(item: Item, error: unknown): void;
  /** The dispatch is closed, and has refused this item. */
  onClosed(item: Item, error: ClosedError): void;
  failStream(error: unknown): void;
  readAhead(): void;
  resumeReading(): void;
}
