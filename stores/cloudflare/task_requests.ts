import { deliver, host, type RequestHold } from "../../internal/host.ts";

/** The tasks that a queue holds or runs, each with a way into its own request. */
export class TaskRequests {
  readonly #action: (task: object) => void;
  readonly #triggers = new WeakMap<object, () => void>();
  /** In the order in which they take their turns. */
  readonly #tasks = new Set<object>();
  #newest: object | undefined;

  /** `action` is what `runIn` calls, with the task in whose request it runs. */
  constructor(action: (task: object) => void) {
    this.#action = action;
  }

  /** Call this in the task's own request. A retry is added by any request. */
  bind(task: object, hold?: RequestHold): void {
    if (this.#triggers.has(task)) return;
    const trigger = host.inThisRequest(() => {
      Promise.resolve().then(() => this.#action(task));
    });
    this.#triggers.set(task, () => deliver(hold, trigger));
  }

  has(task: object | undefined): task is object {
    return this.#tasks.has(task!);
  }

  add(task: object): void {
    this.bind(task);
    this.#tasks.add(this.#newest = task);
  }

  delete(task: object): void {
    this.#tasks.delete(task);
    if (this.#newest === task) this.#newest = undefined;
  }

  /** The task that is likely to be the last to end, unless it was named before. */
  takeNewest(): object | undefined {
    const task = this.#newest ?? this.takeTurn();
    this.#newest = undefined;
    return task;
  }

  /** Each task in turn, so that none makes the calls of all. */
  takeTurn(): object | undefined {
    const [task] = this.#tasks;
    if (!task) return undefined;
    this.#tasks.delete(task);
    this.#tasks.add(task);
    return task;
  }

  /** Runs the action soon in a task's request, unless that has ended. */
  runIn(task: object): void {
    this.#triggers.get(task)!();
  }
}
