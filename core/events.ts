import { checkFunction, refuse } from "../internal/check.ts";
import type { Entry } from "./entry.ts";
import { log } from "./errors.ts";
import type { TaskEventName, TaskInfo } from "./types.ts";

/** The task events, and the one of the dispatch itself. */
export type EventName = TaskEventName | "changed";
type Listener = (task: TaskInfo) => unknown;

const NAMES = "enqueued started retrying succeeded failed cancelled changed"
  .split(" ");

/** Calls the user's function, and logs what it throws or rejects with. */
export function callSafely<Args extends unknown[]>(
  callback: (...args: Args) => unknown,
  ...args: Args
): void {
  try {
    const result = callback(...args);
    if (result instanceof Promise) result.catch(log);
  } catch (error) {
    log(error);
  }
}

/** The listeners of a dispatch. An event that has none makes no object. */
export class Events {
  /** The arrays are replaced, never changed: a listener may unsubscribe. */
  #listeners: Map<EventName, { listener: Listener }[]> | undefined;

  on(name: EventName, listener: Listener): () => void {
    if (!NAMES.includes(name)) {
      const Kind = typeof name === "string" ? RangeError : TypeError;
      refuse("event", `one of ${NAMES.join(", ")}`, name, Kind);
    }
    const added = { listener: checkFunction("listener", listener) };
    const all = this.#listeners ??= new Map();
    all.set(name, [...all.get(name) ?? [], added]);
    return () => {
      all.set(name, all.get(name).filter((other: unknown) => other !== added));
    };
  }

  /** `value` is the result or the error, for the events that have one. */
  emit(name: EventName, task?: Entry, value?: unknown): void {
    const listeners = this.#listeners?.get(name);
    if (!listeners?.length) return;
    const info = task?.info();
    if (name === "succeeded") info!.result = value;
    else if (info && name !== "enqueued" && name !== "started") {
      info.error = value;
    }
    for (const { listener } of listeners) callSafely(listener, info!);
  }
}
