import type { ClosedError, Task } from "../mod.ts";
import type { Item } from "./backlog.ts";

/** Runs the tasks of one stream, under its limit. */
export interface Runner<In, Out> {
  readonly maxGo: number;
  /** Adds a task. After a `false`, add no other until `refill` is called. */
  add(item: Item<In, Out>): boolean;
  /** Cancels its tasks, and tells its client nothing more. */
  stop(reason: unknown): void;
  /** Lets go of what it listens to. */
  release?(): void;
}

/** A stream, as its runner sees it. */
export interface Client<In, Out> {
  /** Makes one attempt at an input. */
  work(item: Item<In, Out>, task: Task): unknown;
  succeeded(item: Item<In, Out>, result: unknown): void;
  failed(item: Item<In, Out>, error: unknown): void;
  /** The dispatch is closed, and has refused this item. */
  closed(item: Item<In, Out>, error: ClosedError): void;
  /** No task can ever be added. */
  broke(error: unknown): void;
  /** The limit may have changed. */
  fill(): void;
  /** The item that had to wait has been dealt with. */
  refill(): void;
  /** Does something that takes no slot, and lets the event loop turn if it is due. */
  chore(action: () => unknown): Promise<unknown>;
}
