import { Dispatch } from "../mod.ts";
import type { TaskStatus } from "./types.ts";

type Resolve = (status: TaskStatus | undefined) => void;

/** The callers that wait for tasks of one dispatch to end. */
export class Endings {
  readonly #watched: Dispatch;
  readonly #waiting = new Map<number, Resolve[]>();
  #guards: Dispatch | undefined;

  constructor(watched: Dispatch) {
    this.#watched = watched;
  }

  /**
   * Waits for `announce`. Each caller has a promise of its own, since a shared
   * one would resume in the wrong request on Workers.
   *
   * A request there also needs a guard: a task in a private dispatch, which
   * keeps it from being killed as hung. The guard that has the slot waits on the
   * watched dispatch, which so has a live request to notice that a task's own
   * has ended. One is enough, and more would pile up, for `idle()` cannot be
   * called off. On other hosts all this makes no timer.
   */
  async wait(id: number): Promise<TaskStatus | undefined> {
    const guards = this.#guards ??= new Dispatch({
      maxGo: 1,
      grace: Infinity,
      onError: () => {},
    });
    const guard = guards.enqueue(() => this.#watched.idle());
    const status = await new Promise<TaskStatus | undefined>((resolve) => {
      const others = this.#waiting.get(id);
      if (others) others.push(resolve);
      else this.#waiting.set(id, [resolve]);
    });
    guards.cancel(guard, "The wait is over");
    return status;
  }

  has(id: number): boolean {
    return this.#waiting.size > 0 && this.#waiting.has(id);
  }

  /** Gives each caller that waits for a task a copy of its final status. */
  announce(status: TaskStatus): void {
    this.#waiting.get(status.id)?.forEach((resolve) => resolve({ ...status }));
    this.#waiting.delete(status.id);
  }

  /** Sends every caller away with no status. */
  dismiss(): void {
    for (const resolve of [...this.#waiting.values()].flat()) {
      resolve(undefined);
    }
    this.#waiting.clear();
  }
}
