import { Heap, type HeapNode } from "../../internal/heap.ts";
import { deliver, host, type RequestHold } from "../../internal/host.ts";

/** The way into the request of one task. */
export interface TaskRequest extends HeapNode {
  /** How many calls to the object it has made. */
  calls: number;
  /** Whether the queue holds or runs its task. */
  isInQueue: boolean;
  readonly wake: () => void;
}

/**
 * Has an action run in the requests of a queue's tasks. It chooses the task that
 * has made the fewest calls, so that a long one does not pay for all the others,
 * and among those the newest, which is likely to last longest.
 */
export class TaskRequests {
  readonly #action: (request: TaskRequest) => void;
  readonly #byTask = new WeakMap<object, TaskRequest>();
  /** Those that have answered each time. One that has ended never comes back. */
  readonly #ready = new Heap<TaskRequest>();
  #bound = 0;

  constructor(action: (request: TaskRequest) => void) {
    this.#action = action;
  }

  /** The first call must come from the task's own request. */
  of(task: object, hold?: RequestHold): TaskRequest {
    const known = this.#byTask.get(task);
    if (known) return known;
    const trigger = host.inThisRequest(() => {
      // One microtask later, the dispatch has told the queue its room.
      Promise.resolve().then(() => {
        this.#action(request);
        if (request.isInQueue) this.#ready.set(request, request.calls);
      });
    });
    const request: TaskRequest = {
      id: -++this.#bound,
      index: -1,
      calls: 0,
      isInQueue: false,
      wake: () => deliver(hold, trigger),
    };
    this.#byTask.set(task, request);
    return request;
  }

  /** Notes that a task has left the queue. Its request may end at any moment. */
  remove(request: TaskRequest): void {
    request.isInQueue = false;
    this.#ready.delete(request);
  }

  /** Runs the action soon in that request, or the best one, unless it has ended. */
  ask(request: TaskRequest | undefined = this.#ready.first): void {
    if (!request) return;
    this.#ready.delete(request);
    request.wake();
  }

  /** Runs the action in every request that lives. */
  askAll(): void {
    while (this.#ready.first) this.ask();
  }
}
