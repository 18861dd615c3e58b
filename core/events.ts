import { checkFunction, refuse } from "../internal/check.ts";
import { callSafely } from "../internal/errors.ts";
import type { TaskEntry } from "./task_entry.ts";
import type { TaskEventName, TaskInfo } from "./types.ts";

/** The task events, and the one of the dispatch itself. */
export type EventName = TaskEventName | "changed";
type Listener = (task: TaskInfo) => unknown;

/** The listeners of a dispatch. An event that has none makes no object. */
export class Events {
  /** The arrays are replaced, never changed: a listener may unsubscribe. */
  readonly #listeners: Record<EventName, Listener[]> = {
    enqueued: [],
    started: [],
    retrying: [],
    succeeded: [],
    failed: [],
    cancelled: [],
    changed: [],
  };
  /** An event that a listener causes waits here, so all hear them in order. */
  #undelivered: [Listener[], TaskInfo | undefined][] | undefined;

  on(name: EventName, listener: Listener): () => void {
    const all = this.#listeners;
    const names = Object.keys(all);
    if (!names.includes(name)) refuse("event", `one of ${names}`, name);
    checkFunction("listener", listener);
    const added = (task: TaskInfo) => callSafely(listener, task);
    all[name] = [...all[name], added];
    return () => {
      all[name] = all[name].filter((other) => other !== added);
    };
  }

  emit(
    name: EventName,
    task?: TaskEntry,
    field?: "result" | "error",
    value?: unknown,
  ): void {
    const listeners = this.#listeners[name];
    if (!listeners.length) return;
    const undelivered = this.#undelivered ??= [];
    if (undelivered.push([listeners, task?.info(field, value)]) > 1) return;
    for (const [listeners, info] of undelivered) {
      for (const listener of listeners) listener(info!);
    }
    this.#undelivered = undefined;
  }
}
