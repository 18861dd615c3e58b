import { checkObject, checkTimeout } from "../internal/check.ts";
import { ClosedError, Dispatch, exponential } from "../mod.ts";
import { Attempt, GRACE, type Station } from "./attempt.ts";
import type {
  Broker,
  BrokerSession,
  Delivery,
  Outcome,
  SessionOwner,
} from "./broker.ts";
import type { Definition } from "./definition.ts";
import { Naps } from "./naps.ts";
import { Pending } from "./pending.ts";

/** The most jobs to ask for at once, however many slots are free. */
const MAX_TAKE = 256;

const pauseAfter = exponential({ max: 1000 });

/** What a worker is made of. */
export interface WorkerPlan {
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
  readonly #stations: Station[];
  readonly #session: BrokerSession;
  readonly #onClosed: () => void;
  /** The pauses of the fetch loops. */
  readonly #pauses = new Naps();
  readonly #graces = new Naps();
  /** Attempts whose outcome the broker has not been given yet. */
  readonly #undecided = new Pending();
  #draining = false;
  #closed: Promise<void> | undefined;

  constructor({ broker, definitions, queues, lease, onClosed }: WorkerPlan) {
    const stations = queues.map(([queue, maxGo]): Station => ({
      queue,
      dispatch: new Dispatch({ maxGo, grace: GRACE }),
      definitions,
      convention: broker.retry,
      naps: this.#graces,
    }));
    this.dispatches = Object.freeze(Object.fromEntries(
      stations.map(({ queue, dispatch }) => [queue, dispatch]),
    ));
    this.lease = lease;
    this.#stations = stations;
    this.#onClosed = onClosed;
    this.#session = broker.open(this);
    for (const station of stations) {
      station.dispatch.on("changed", () => this.#pauses.wake());
      this.#fetch(station);
    }
  }

  get fetching(): boolean {
    return !this.#pauses.over;
  }

  quiet(): void {
    this.#pauses.end();
  }

  async close(options: { timeout?: number | undefined } = {}): Promise<void> {
    const { timeout = Infinity } = checkObject("options", options);
    checkTimeout("timeout", timeout);
    this.quiet();
    for (const { dispatch } of this.#stations) {
      dispatch.clear(new ClosedError("The worker is closed"));
    }
    await this.#shut(timeout);
  }

  /**
   * Closes after the jobs that are due now. It takes them all at once, so that
   * jobs which add jobs cannot keep it open. Static, to keep it from users.
   */
  static async drain(worker: Worker): Promise<void> {
    const stations = worker.#stations.filter(({ dispatch }) =>
      worker.fetching && dispatch.started && dispatch.maxGo > 0
    );
    worker.#draining = worker.fetching;
    worker.quiet();
    await Promise.all(stations.map(async (station) => {
      const due = await worker.#session.take(station.queue, Infinity);
      worker.#accept(due, station);
    }));
    await worker.#shut(Infinity);
  }

  #shut(timeout: number): Promise<void> {
    // Every call reaches the dispatches, so a later one can shorten the wait.
    const ended = this.#stations.map(({ dispatch }) =>
      dispatch.close({ timeout })
    );
    return this.#closed ??= this.#leave(ended);
  }

  async #leave(ended: Promise<void>[]): Promise<void> {
    await Promise.all(ended);
    this.#graces.end();
    await this.#undecided.settled();
    try {
      await this.#session.close();
    } finally {
      this.#onClosed();
    }
  }

  async #fetch(station: Station): Promise<void> {
    const { queue, dispatch } = station;
    let failures = 0;
    while (this.fetching && !dispatch.closed) {
      try {
        if (dispatch.started) await dispatch.ready();
        else await this.#pauses.take(Infinity);
        const count = this.#freeSlots(dispatch);
        if (count === 0) continue;
        const deliveries = await this.#session.take(queue, count);
        if (deliveries.length) this.#accept(deliveries, station);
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
        await this.#pauses.take(pauseAfter(error, failures));
      }
    }
  }

  #freeSlots({ started, closed, maxGo, running, length }: Dispatch): number {
    if (!this.fetching || !started || closed) return 0;
    return Math.max(0, Math.min(maxGo - running - length, MAX_TAKE));
  }

  #accept(deliveries: Delivery[], station: Station): void {
    // The limit may have fallen while the jobs were on their way.
    const room = this.#draining ? Infinity : this.#freeSlots(station.dispatch);
    for (const delivery of deliveries.slice(room).reverse()) {
      this.#end(delivery, { type: "released" });
    }
    for (const delivery of deliveries.slice(0, room)) {
      const attempt = new Attempt(delivery, station);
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
      attempt?.announce(outcome);
    } catch (error) {
      console.error(
        `The broker missed the end of job ${job.id}, which may run again: ${error}`,
      );
    }
  }
}
