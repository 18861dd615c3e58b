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
import { Sleeper } from "./sleeper.ts";
import { PendingPromises } from "./pending_promises.ts";

/** The most jobs to ask for at once, however many slots are free. */
const MAX_TAKE = 256;

const fetchBackoff = exponential({ max: 1000 });

/** What a worker is made of. */
export interface WorkerOptions {
  readonly broker: Broker;
  readonly definitions: ReadonlyMap<string, Definition>;
  /** Each queue with its `maxGo`. */
  readonly queues: [string, number][];
  readonly lease: number;
  readonly onClosed: () => void;
}

/** Feeds a dispatch for each queue with as many jobs as it has free slots. */
export class Worker implements SessionOwner {
  readonly dispatches: Record<string, Dispatch>;
  readonly lease: number;
  readonly #contexts: QueueContext[];
  readonly #session: BrokerSession;
  readonly #onClosed: () => void;
  /** The pauses of the fetch loops. */
  readonly #sleeper = new Sleeper();
  readonly #graceSleeper = new Sleeper();
  /** Attempts whose outcome the broker has not been given yet. */
  readonly #undecided = new PendingPromises();
  #draining = false;
  #closed: Promise<void> | undefined;

  constructor({ broker, definitions, queues, lease, onClosed }: WorkerOptions) {
    const contexts = queues.map(([queue, maxGo]): QueueContext => ({
      queue,
      dispatch: new Dispatch({ maxGo, grace: GRACE }),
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

  async #fetch(context: QueueContext): Promise<void> {
    const { queue, dispatch } = context;
    let failures = 0;
    while (this.fetching && !dispatch.closed) {
      try {
        if (dispatch.started) await dispatch.ready();
        else await this.#sleeper.sleep(Infinity);
        const count = this.#freeSlots(dispatch);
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

  #freeSlots({ started, closed, maxGo, running, length }: Dispatch): number {
    if (!this.fetching || !started || closed) return 0;
    return Math.max(0, Math.min(maxGo - running - length, MAX_TAKE));
  }

  #accept(deliveries: Delivery[], context: QueueContext): void {
    // The limit may have fallen while the jobs were on their way.
    const room = this.#draining ? Infinity : this.#freeSlots(context.dispatch);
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
