import type {
  BrokerSession,
  Delivery,
  Outcome,
  SessionOwner,
} from "../broker.ts";
import { Sleeper } from "../sleeper.ts";
import { PendingPromises } from "../pending_promises.ts";
import { StepBatcher } from "./step_batcher.ts";
import {
  type Connect,
  RedisConnection,
} from "../../internal/redis/connection.ts";
import {
  describeError,
  type JobFormat,
  type Payload,
  pushCommands,
  queueKey,
  type RunningJob,
  seconds,
} from "./format.ts";
import { crashesOf, type HeldPayload } from "./held_jobs.ts";
import { withFields } from "./json_fields.ts";
import type { Command } from "./lua_script.ts";
import { OwnJobs } from "./own_jobs.ts";
import { Maintenance } from "./maintenance.ts";

/** From this many crashes on, a job is suspected of causing them. */
const SUSPECT_CRASHES = 2;
/** For how many seconds an idle worker blocks on a queue before it looks again. */
const BLOCK_SECONDS = 4;
/** The pause between tries at a write that must not be lost. */
const RETRY_DELAY = 200;
/** How long `close` keeps trying while Redis is away. */
const CLOSE_TIMEOUT = 5000;

/** One worker on Redis: it lends it jobs, and records what became of them. */
export class WorkerSession implements BrokerSession {
  readonly #connect: Connect;
  readonly #lease: number;
  readonly #jobs: OwnJobs;
  readonly #maintenance: Maintenance;
  /** A blocking command needs a connection to itself. */
  readonly #watchers = new Map<string, RedisConnection>();
  readonly #endings = new PendingPromises();
  readonly #sleeper = new Sleeper();
  /** The one suspect that this worker runs. */
  #suspect: RunningJob | undefined;
  #closed: Promise<void> | undefined;

  constructor(
    connect: Connect,
    format: JobFormat,
    owner: SessionOwner,
  ) {
    const id = format.newWorkerId(Object.keys(owner.dispatches));
    this.#connect = connect;
    this.#lease = owner.lease;
    this.#jobs = new OwnJobs(new StepBatcher(connect), format, id);
    this.#maintenance = new Maintenance(this.#jobs, owner);
  }

  async take(queue: string, count: number): Promise<Delivery[]> {
    if (this.#closed) return [];
    const { prefix, front } = this.#jobs.format;
    const key = queueKey(prefix, queue);
    const pop = front === "LEFT" ? "LPOP" : "RPOP";
    const from = { kind: "list", key, pop } as const;
    const lease = this.#lease;
    const taken = await this.#jobs.take({ from, queue, count, lease });
    // What was taken meanwhile goes back with all the rest.
    if (this.#closed) return [];
    const deliveries: Delivery[] = [];
    const diverted: Promise<void>[] = [];
    for (const held of taken) {
      const result = this.#deliverOrDivert(held);
      if (result instanceof Promise) diverted.push(result);
      else deliveries.push(result);
    }
    // They must be gone before a job runs that may kill this process.
    if (diverted.length) await Promise.all(diverted);
    return deliveries;
  }

  async wait(queue: string): Promise<void> {
    if (this.#closed) return;
    const { prefix, front } = this.#jobs.format;
    const key = queueKey(prefix, queue);
    const watcher = this.#watchers.get(queue) ??
      new RedisConnection(this.#connect);
    this.#watchers.set(queue, watcher);
    try {
      // Moving a job onto its own place waits for one, and takes nothing.
      await watcher.call("BLMOVE", key, key, front, front, BLOCK_SECONDS);
    } catch (error) {
      watcher.close();
      if (!this.#closed) throw error;
    }
  }

  close(): Promise<void> {
    return this.#closed ??= this.#close();
  }

  async #close(): Promise<void> {
    for (const watcher of this.#watchers.values()) watcher.close();
    const left = this.#signOff();
    await this.#sleeper.sleep(CLOSE_TIMEOUT, left);
    this.#sleeper.close();
    this.#jobs.redis.close();
    await left.catch((error) => {
      console.error(
        `The worker could not sign off. Others will recover its jobs: ${error}`,
      );
    });
  }

  async #signOff(): Promise<void> {
    await Promise.all([this.#maintenance.stop(), this.#endings.settled()]);
    await this.#retryUntilClosed(() => this.#jobs.releaseAll("resigned"));
  }

  /** Gives a delivery, or else the promise that the payload has gone elsewhere. */
  #deliverOrDivert(held: HeldPayload): Delivery | Promise<void> {
    let payload: Payload;
    try {
      payload = this.#jobs.format.read(held.text);
    } catch (error) {
      const moved = this.#jobs.giveUpMalformed(held, error);
      return this.#jobs.untrackAfter(held, moved);
    }
    const job = this.#jobs.describe(payload, held.queue);
    if (crashesOf(payload) >= SUSPECT_CRASHES) {
      // Jobs that were recovered together would also die together, each time,
      // for the fault of one. So they take turns.
      if (this.#suspect) return this.#postpone(held, payload);
      this.#suspect = job;
    }
    this.#jobs.running.add(job);
    const { id, name, args, attempt, retries } = payload;
    const end = (outcome: Outcome) => {
      const ending = this.#end(held, job, outcome);
      this.#endings.add(ending);
      return ending;
    };
    return { id, name, args, attempt, retries, end };
  }

  #postpone(held: HeldPayload, { text, idField }: Payload): Promise<void> {
    const store = [
      "ZADD",
      this.#jobs.format.retryKey,
      seconds(Date.now() + 1000 * Math.random()),
      withFields(text, { ...idField, queue: JSON.stringify(held.queue) }),
    ];
    return this.#jobs.untrackAfter(
      held,
      this.#jobs.move(held.field, [store]),
    );
  }

  async #end(
    held: HeldPayload,
    job: RunningJob,
    outcome: Outcome,
  ): Promise<void> {
    const { type } = outcome;
    try {
      const store = await this.#destination(job, outcome);
      const counts = type === "released"
        ? []
        : this.#jobs.format.counters(job.worker, type !== "succeeded");
      await this.#retryUntilClosed(() =>
        this.#jobs.move(held.field, store, counts)
      );
    } finally {
      this.#jobs.untrack(held);
      this.#jobs.running.delete(job);
      if (this.#suspect === job) this.#suspect = undefined;
    }
  }

  #destination(
    job: RunningJob,
    outcome: Outcome,
  ): Command[] | Promise<Command[]> {
    const format = this.#jobs.format;
    switch (outcome.type) {
      case "succeeded":
        return [];
      case "released":
        return pushCommands(format, job.queue, job.payload.text, "front");
      case "retry":
        return format.retry(job, describeError(outcome.error), outcome.delay);
      default: {
        const keep = outcome.type === "invalid";
        return format.giveUp(job, describeError(outcome.error), keep);
      }
    }
  }

  /** Repeats a write until it succeeds, or the session is over. */
  async #retryUntilClosed(write: () => Promise<void>): Promise<void> {
    let cause: unknown;
    while (!this.#sleeper.closed) {
      try {
        return await write();
      } catch (error) {
        cause = error;
        this.#maintenance.logError(error);
        await this.#sleeper.sleep(RETRY_DELAY);
      }
    }
    throw cause ?? new Error("The worker is closed");
  }
}
