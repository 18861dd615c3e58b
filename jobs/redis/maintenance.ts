import { clock } from "../../internal/clock.ts";
import type { SessionOwner } from "../broker.ts";
import { Sleeper } from "../sleeper.ts";
import { DueJobs } from "./due_jobs.ts";
import { WorkerHash } from "./worker_hash.ts";
import type { JobsInProgress } from "./jobs_in_progress.ts";
import { StatusPublisher } from "./status_publisher.ts";

/** The longest time between two heartbeats, and two searches for dead workers. */
const HEARTBEAT_INTERVAL = 1000;
/** The time between two looks at the schedules. */
const POLL_INTERVAL = 250;
/** After this long without a job, a worker is idle. */
const IDLE_AFTER = 8000;
/** An idle worker does all its maintenance in one command at this interval. */
const IDLE_INTERVAL = 1500;
/** How long running jobs get after a "Stop" in Sidekiq's tools: its default. */
const STOP_TIMEOUT = 25_000;

/**
 * The background loops of a worker. They renew its lease, publish its status,
 * move due jobs to their queues, and recover the jobs of dead workers.
 */
export class Maintenance {
  readonly #jobs: JobsInProgress;
  readonly #owner: SessionOwner;
  readonly #status: StatusPublisher;
  readonly #sleeper = new Sleeper();
  readonly #loops: Promise<void>[];
  /** The lease while it holds no job, which must outlast an idle sleep. */
  readonly #emptyLease: number;
  #lastJobAt = clock.now();
  #idleSleep: Promise<void> | undefined;
  /** How far Redis's time is ahead of the clock, once that is known. */
  #clockOffset: number | undefined;
  #lastLoggedAt = -Infinity;
  /** When the last heartbeat got through, and since when they all have. */
  #contact = { last: clock.now(), since: -Infinity };

  constructor(jobs: JobsInProgress, owner: SessionOwner) {
    this.#jobs = jobs;
    this.#owner = owner;
    this.#status = new StatusPublisher(jobs, owner);
    this.#emptyLease = Math.max(jobs.lease, 3 * IDLE_INTERVAL);
    const interval = Math.min(jobs.lease / 3, HEARTBEAT_INTERVAL);
    this.#loops = [
      this.#repeat(interval, () => this.#heartbeat()),
      this.#repeat(interval, () => this.#recoverJobs()),
      ...jobs.format.schedules.map((schedule) => {
        const due = new DueJobs(jobs, schedule, Object.keys(owner.dispatches));
        return this.#repeat(POLL_INTERVAL, () => due.moveNext());
      }),
    ];
  }

  /** Resolves once the rounds under way have ended. */
  async stop(): Promise<void> {
    this.#sleeper.close();
    await Promise.all(this.#loops);
  }

  /** Learns that the worker took a job, so it is not idle. */
  tookJob(): void {
    this.#lastJobAt = clock.now();
    if (this.#idleSleep) this.#sleeper.wake();
  }

  /**
   * Sleeps between two rounds of a loop. While the worker is idle all loops share
   * one sleep, so that their steps go to Redis as one command.
   */
  sleep(interval: number): Promise<unknown> {
    if (this.#jobs.running.size) this.#lastJobAt = clock.now();
    if (!this.#isIdle) return this.#sleeper.sleep(interval);
    return this.#idleSleep ??= this.#sleeper.sleep(IDLE_INTERVAL)
      .then(() => this.#idleSleep = undefined);
  }

  /** Logs trouble with Redis, but not at every try. */
  logError(error: unknown): void {
    if (clock.now() < this.#lastLoggedAt + 30_000) return;
    this.#lastLoggedAt = clock.now();
    console.error(`The worker has trouble with Redis, still trying: ${error}`);
  }

  get #isIdle(): boolean {
    return clock.now() - this.#lastJobAt >= IDLE_AFTER;
  }

  /** The lease that the pace of the heartbeats is set for. */
  get #lease(): number {
    return this.#isIdle ? this.#emptyLease : this.#jobs.lease;
  }

  /** A round that returns `true` has more to do at once. */
  async #repeat(
    interval: number,
    round: () => Promise<boolean | void>,
  ): Promise<void> {
    while (!this.#sleeper.closed) {
      const more = await round().catch((error) => this.logError(error));
      if (!more) await this.sleep(interval);
    }
  }

  async #heartbeat(): Promise<void> {
    const renewed = this.#renewLease();
    const publish = () => this.#status.publish(this.#clockOffset!);
    await allFinished([
      renewed,
      this.#clockOffset === undefined ? renewed.then(publish) : publish(),
      this.#readSignal(),
    ]);
  }

  async #renewLease(): Promise<void> {
    const { redis, worker, lease } = this.#jobs;
    const [seconds, micros] = await redis.step<[string, string]>(
      { op: "renew", worker, lease, emptyLease: this.#emptyLease },
    );
    const now = clock.now();
    // Ruby judges heartbeats by Redis's time, and prunes a worker that is behind.
    this.#clockOffset = Number(seconds) * 1000 + Number(micros) / 1000 - now;
    const { last, since } = this.#contact;
    const wasCutOff = now - last > this.#lease * 2 / 3;
    this.#contact = { last: now, since: wasCutOff ? now : since };
  }

  async #readSignal(): Promise<void> {
    const { redis, format, id } = this.#jobs;
    const key = format.signalsKey?.(id);
    const signal = key && await redis.run(["RPOP", key]);
    if (signal === "TSTP") this.#owner.quiet();
    // Not awaited: closing waits for this very round.
    if (signal === "TERM") this.#owner.close({ timeout: STOP_TIMEOUT });
  }

  async #recoverJobs(): Promise<void> {
    const { redis, format, worker } = this.#jobs;
    const [dead] = await Promise.all([
      redis.step<string[]>({ op: "deadWorkers", worker }),
      this.#jobs.requeueUntracked(),
    ]);
    if (!this.#trustsLeases) return;
    await allFinished(
      dead.map((id) => new WorkerHash(redis, format, id).releaseAll("crashed")),
    );
  }

  /**
   * An outage of Redis silences every worker. One that has just lived through
   * it gives the others a lease to come back, before it takes them for dead.
   */
  get #trustsLeases(): boolean {
    const { last, since } = this.#contact;
    const now = clock.now();
    return now - last < this.#lease && now - since >= this.#jobs.lease;
  }
}

/** Like `Promise.all`, but it leaves nothing running when it rejects. */
async function allFinished(promises: Promise<unknown>[]): Promise<void> {
  await Promise.allSettled(promises);
  await Promise.all(promises);
}
