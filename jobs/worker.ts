import { checkObject, checkTimeout } from "../internal/check.ts";
import { ClosedError, Dispatch, exponential } from "../mod.ts";
import { Attempt, GRACE, type QueueContext } from "./attempt.ts";
import type {
  Broker,
  BrokerSession,
  Delivery,
  Outcome,
  SessionOwner,
} from "./broker.ts";
import type { Definition } from "./definition.ts";
import { PendingPromises } from "./pending_promises.ts";
import { Sleeper } from "./sleeper.ts";
import type { WorkQueueOptions } from "./types.ts";

/** The most jobs to ask for at once, however many slots are free. */
const MAX_TAKE = 256;

const fetchBackoff = exponential({ max: 1000 });

interface WorkedQueue extends QueueContext {
  /** Whether the user gave the dispatch its `Queue`. */
  readonly hasOwnQueue: boolean;
  readonly refusedTasks: Set<number>;
}

/** What a worker is made of. */
export interface WorkerOptions {
  readonly broker: Broker;
  readonly definitions: ReadonlyMap<string, Definition>;
  /** The limits of each queue, by its name. */
  readonly queues: ReadonlyMap<string, WorkQueueOptions>;
  readonly lease: number;
  readonly onClosed: () => void;
}

/** Feeds a dispatch for each queue with as many jobs as it has free slots. */
export class Worker implements SessionOwner {
  readonly dispatches: Record<string, Dispatch>;
  readonly lease: number;
  readonly #contexts: WorkedQueue[];
  readonly #session: BrokerSession;
  readonly #onClosed: () => void;
  /** The fetch loops sleep on it until a dispatch changes. */
  readonly #sleeper = new Sleeper();
  readonly #graceSleeper = new Sleeper();
  /** Attempts whose outcome the broker has not been given yet. */
  readonly #undecided = new PendingPromises();
  #draining = false;
  #closed: Promise<void> | undefined;

  constructor({ broker, definitions, queues, lease, onClosed }: WorkerOptions) {
    const contexts = [...queues].map((
      [name, { maxGo, queue }],
    ): WorkedQueue => ({
      queue: name,
      dispatch: new Dispatch({ maxGo, queue, grace: GRACE }),
      hasOwnQueue: queue !== undefined,
      refusedTasks: new Set(),
      definitions,
      brokerRetry: broker.retry,
      sleeper: this.#graceSleeper,
    }));
    this.dispatches = Object.freeze(Object.fromEntries(
      contexts.map(({ queue, dispatch }) => [queue, dispatch]),
    ));
    this.lease = lease;
    this.#contexts = contexts;
    this.#onClosed = onClosed;
    this.#session = broker.open(this);
    for (const context of contexts) {
      context.dispatch.on("changed", () => this.#sleeper.wake());
      if (context.hasOwnQueue) this.#watchOwnQueue(context);
      this.#fetch(context);
    }
  }

  get fetching(): boolean {
    return !this.#sleeper.closed;
  }

  quiet(): void {
    this.#sleeper.close();
  }

  async close(options: { timeout?: number | undefined } = {}): Promise<void> {
    const { timeout = Infinity } = checkObject("options", options);
    checkTimeout("timeout", timeout);
    this.quiet();
    for (const { dispatch } of this.#contexts) {
      dispatch.clear(new ClosedError("The worker is closed"));
    }
    await this.#closeDispatches(timeout);
  }

  /**
   * Closes after the jobs that are due now. It takes them all at once, so that
   * jobs which add jobs cannot keep it open. Static, to keep it from users.
   */
  static async drain(worker: Worker): Promise<void> {
    const contexts = worker.#contexts.filter(({ dispatch }) =>
      worker.fetching && dispatch.started && dispatch.maxGo > 0
    );
    worker.#draining = worker.fetching;
    worker.quiet();
    await Promise.all(contexts.map(async (context) => {
      const due = await worker.#session.take(context.queue, Infinity);
      worker.#accept(due, context);
    }));
    await worker.#closeDispatches(Infinity);
  }

  #closeDispatches(timeout: number): Promise<void> {
    // Every call reaches the dispatches, so a later one can shorten the wait.
    const ended = this.#contexts.map(({ dispatch }) =>
      dispatch.close({ timeout })
    );
    return this.#closed ??= this.#closeSession(ended);
  }

  async #closeSession(ended: Promise<void>[]): Promise<void> {
    await Promise.all(ended);
    this.#graceSleeper.close();
    await this.#undecided.settled();
    try {
      await this.#session.close();
    } finally {
      this.#onClosed();
    }
  }

  async #fetch(context: WorkedQueue): Promise<void> {
    const { queue, dispatch } = context;
    let failures = 0;
    while (this.fetching && !dispatch.closed) {
      try {
        if (dispatch.started && this.#mayWait(context) > 0) {
          await dispatch.ready();
        } else await this.#sleeper.sleep(Infinity);
        const count = this.#room(context);
        if (count === 0) continue;
        const deliveries = await this.#session.take(queue, count);
        if (deliveries.length) this.#accept(deliveries, context);
        else if (this.fetching) await this.#session.wait(queue);
        failures = 0;
      } catch (error) {
        if (!this.fetching || dispatch.closed) return;
        if (failures++ === 0) {
          const name = JSON.stringify(queue);
          console.error(
            `Cannot fetch from queue ${name}, still trying: ${error}`,
          );
        }
        await this.#sleeper.sleep(fetchBackoff(error, failures));
      }
    }
  }

  /** How many more jobs it may take from the broker now. */
  #room(context: WorkedQueue): number {
    const { started, closed, maxGo, running, length } = context.dispatch;
    if (!this.fetching || !started || closed) return 0;
    const freeSlots = maxGo - running - length;
    return Math.max(0, Math.min(freeSlots, this.#mayWait(context)));
  }

  /**
   * How many more jobs may wait in the dispatch. Nobody knows when the user's own
   * queue will start a job, so only one waits there, and other workers get the rest.
   */
  #mayWait({ dispatch, hasOwnQueue }: WorkedQueue): number {
    return hasOwnQueue ? 1 - dispatch.length : MAX_TAKE;
  }

  #watchOwnQueue({ queue, dispatch, refusedTasks }: WorkedQueue): void {
    for (const event of ["started", "failed", "cancelled"] as const) {
      dispatch.on(event, () => this.#sleeper.wake());
    }
    dispatch.on("failed", ({ id, attempt, error }) => {
      if (attempt > 0) return;
      refusedTasks.add(id);
      // It would fail every later job too, as when its store is closed.
      if (!dispatch.started || !this.fetching) return;
      dispatch.stop();
      const name = JSON.stringify(queue);
      console.error(
        `Queue ${name} is stopped, as it cannot start jobs: ${error}`,
      );
    });
  }

  #accept(deliveries: Delivery[], context: WorkedQueue): void {
    // The limit may have fallen while the jobs were on their way.
    const room = this.#draining ? Infinity : this.#room(context);
    for (const delivery of deliveries.slice(room).reverse()) {
      this.#end(delivery, { type: "released" });
    }
    for (const delivery of deliveries.slice(0, room)) {
      const attempt = new Attempt(delivery, context);
      this.#undecided.add(
        attempt.run().then((outcome) => {
          // Not awaited: a callback may well close this worker and wait for it.
          this.#end(delivery, outcome, attempt);
        }),
      );
    }
  }

  async #end(
    job: Delivery,
    outcome: Outcome,
    attempt?: Attempt,
  ): Promise<void> {
    try {
      await job.end(outcome);
      attempt?.runCallback(outcome);
    } catch (error) {
      console.error(
        `The broker missed the end of job ${job.id}, which may run again: ${error}`,
      );
    }
  }
}
