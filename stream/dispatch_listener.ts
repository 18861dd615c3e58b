import type { Dispatch, TaskInfo } from "../mod.ts";

/** A stream that has tasks in a dispatch. Any Workers request may call it. */
export interface Subscriber {
  hasTasks(): boolean;
  onChanged(): void;
  onRetrying(task: TaskInfo): void;
}

const listeners = new WeakMap<Dispatch, DispatchListener>();

/** Listens to a dispatch once, for all the streams that share it. */
export class DispatchListener {
  readonly #dispatch: Dispatch;
  readonly #streams = new Set<Subscriber>();
  #unlisten: (() => void)[] = [];
  #sweepAt = 16;

  private constructor(dispatch: Dispatch) {
    this.#dispatch = dispatch;
    listeners.set(dispatch, this);
  }

  static of(dispatch: Dispatch): DispatchListener {
    return listeners.get(dispatch) ?? new DispatchListener(dispatch);
  }

  /**
   * Is called for each task. A stream that is dropped half way, or whose request
   * has ended, never calls `delete`. So streams with no task are removed whenever
   * their number has doubled.
   */
  add(stream: Subscriber): void {
    const all = this.#streams;
    if (all.has(stream)) return;
    if (all.size >= this.#sweepAt) {
      for (const other of all) if (!other.hasTasks()) this.delete(other);
      this.#sweepAt = 2 * all.size + 16;
    }
    if (all.add(stream).size > 1) return;
    const dispatch = this.#dispatch;
    this.#unlisten = [
      dispatch.on("changed", () => all.forEach((one) => one.onChanged())),
      dispatch.on("retrying", (task) => all.forEach((s) => s.onRetrying(task))),
    ];
  }

  delete(stream: Subscriber): void {
    if (!this.#streams.delete(stream) || this.#streams.size) return;
    for (const unlisten of this.#unlisten) unlisten();
  }
}
