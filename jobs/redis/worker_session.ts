import { clock } from "../../internal/clock.ts";
import {
  type Connect,
  ConnectionError,
  RedisConnection,
} from "../../internal/redis/connection.ts";
import type {
  BrokerSession,
  Delivery,
  Outcome,
  SessionOwner,
} from "../broker.ts";
import { describeError } from "../describe_error.ts";
import { PendingPromises } from "../pending_promises.ts";
import { Sleeper } from "../sleeper.ts";
import {
  type JobFormat,
  pushCommands,
  queueKey,
  type RunningJob,
  seconds,
} from "./format.ts";
import { crashesOf, type HeldPayload } from "./worker_hash.ts";
import { withFields } from "./json_fields.ts";
import { Maintenance } from "./maintenance.ts";
import { JobsInProgress } from "./jobs_in_progress.ts";
import type { Payload } from "./payload.ts";
import { StepBatcher } from "./step_batcher.ts";
import type { Command } from "./lua_steps.ts";

/** From this many crashes on, a job is suspected of causing them. */
const SUSPECT_CRASHES = 2;
/** Lua can pass only so many arguments to one command. */
const MAX_POP = 1000;
/** How often a paused worker looks whether it may go on. */
const PAUSE_POLL_INTERVAL = 1000;
/** The pause between tries at a write that must not be lost. */
const RETRY_DELAY = 200;
/** How long `close` keeps trying while Redis is away. */
const CLOSE_TIMEOUT = 5000;

/** One worker on Redis: it takes its jobs, and records what became of them. */
export class WorkerSession implements BrokerSession {
  readonly #connect: Connect;
  readonly #blockSeconds: number;
  readonly #jobs: JobsInProgress;
  readonly #maintenance: Maintenance;
  /** A blocking command needs a connection to itself. */
  readonly #watchers = new Map<string, RedisConnection>();
  readonly #endings = new PendingPromises();
  readonly #sleeper = new Sleeper();
  /** The one suspect that this worker runs. */
  #suspect: RunningJob | undefined;
  /** Whether Resque's `pause-all-workers` was set at the last `take`. */
  #paused = false;
  #closed: Promise<void> | undefined;

  constructor(
    connect: Connect,
    format: JobFormat,
    owner: SessionOwner,
  ) {
    const queues = Object.keys(owner.dispatches);
    const id = format.newWorkerId(queues);
    this.#connect = connect;
    // All queues together then cost at most one command in four seconds.
    this.#blockSeconds = Math.max(20, 4 * queues.length);
    const redis = new StepBatcher(connect, "turn");
    this.#jobs = new JobsInProgress(redis, format, id, owner.lease);
    this.#maintenance = new Maintenance(this.#jobs, owner);
  }

  async take(queue: string, count: number): Promise<Delivery[]> {
    if (this.#closed) return [];
    const { prefix, front, pauseKey } = this.#jobs.format;
    const key = queueKey(prefix, queue);
    const pop = front === "LEFT" ? "LPOP" : "RPOP";
    const { redis, worker, lease } = this.#jobs;
    count = Math.min(count, MAX_POP);
    const first = this.#jobs.reserve(count);
    const texts = await redis.step<string[] | null>(
      { op: "take", worker, lease, count, first, queue, key, pop, pauseKey },
    );
    this.#paused = !texts;
    const taken = this.#jobs.track(texts ?? [], first, queue);
    // What was taken meanwhile goes back with all the rest.
    if (this.#closed || taken.length === 0) return [];
    this.#maintenance.tookJob();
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
    if (this.#paused) {
      await this.#maintenance.sleep(PAUSE_POLL_INTERVAL);
      return;
    }
    const { prefix, front } = this.#jobs.format;
    const key = queueKey(prefix, queue);
    const block = this.#blockSeconds;
    const watcher = this.#watchers.get(queue) ??
      new RedisConnection(this.#connect, { timeout: (block + 8) * 1000 });
    this.#watchers.set(queue, watcher);
    const start = clock.now();
    try {
      // Moving a job onto its own place waits for one, and takes nothing.
      while (!this.#closed) {
        const job = await watcher.call("BLMOVE", key, key, front, front, block);
        if (job !== null) return;
      }
    } catch (error) {
      watcher.close();
      // A client's or a proxy's own timeout may end a long wait, and that is no
      // outage. If there is one, the next `take` reports it.
      const wasCutShort = error instanceof ConnectionError &&
        clock.now() - start >= 1000;
      if (!this.#closed && !wasCutShort) throw error;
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

  /** Returns a delivery, or else the promise that the payload has gone elsewhere. */
  #deliverOrDivert(held: HeldPayload): Delivery | Promise<void> {
    let payload: Payload;
    try {
      payload = this.#jobs.format.read(held.text);
    } catch (error) {
      const moved = this.#jobs.giveUpMalformed(held, error);
      return this.#jobs.untrackAfter(held, moved);
    }
    const job = this.#jobs.describe(held, payload);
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
    const jobs = this.#jobs;
    try {
      let write = () => jobs.deleteSucceeded(held.field);
      if (outcome.type !== "succeeded") {
        const store = await this.#destination(job, outcome);
        const counters = "error" in outcome
          ? jobs.format.counters(jobs.id, true)
          : [];
        write = () => jobs.move(held.field, store, counters);
      }
      const { reply: wasHeld, mayHaveRepeated } = await this.#retryUntilClosed(
        write,
      );
      // After a lost reply, it may be our own first try that has moved the job.
      if (wasHeld || mayHaveRepeated || outcome.type === "released") return;
      throw new Error(
        `Its result is lost: this worker was silent for longer than its lease of ${jobs.lease} ms, so another took the job back. Did a job block the thread?`,
      );
    } finally {
      this.#jobs.untrack(held);
      this.#jobs.running.delete(job);
      if (this.#suspect === job) this.#suspect = undefined;
    }
  }

  /** The commands that store a job that has not succeeded. */
  #destination(
    job: RunningJob,
    outcome: Outcome,
  ): Command[] | Promise<Command[]> {
    const format = this.#jobs.format;
    if (!("error" in outcome)) {
      return pushCommands(format, job.queue, job.payload.text, "front");
    }
    const failure = describeError(outcome.error);
    return outcome.type === "retry"
      ? format.retry(job, failure, outcome.delay)
      : format.giveUp(job, failure, outcome.type === "invalid");
  }

  /** Repeats a write until it succeeds, or the session is over. */
  async #retryUntilClosed<T>(
    write: () => Promise<T>,
  ): Promise<{ reply: T; mayHaveRepeated: boolean }> {
    let cause: unknown;
    let mayHaveRepeated = false;
    while (!this.#sleeper.closed) {
      try {
        return { reply: await write(), mayHaveRepeated };
      } catch (error) {
        cause = error;
        mayHaveRepeated ||= error instanceof ConnectionError && error.sent;
        this.#maintenance.logError(error);
        await this.#sleeper.sleep(RETRY_DELAY);
      }
    }
    throw cause ?? new Error("The worker is closed");
  }
}
