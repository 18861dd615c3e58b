import { clock } from "../../internal/clock.ts";
import type { SessionOwner } from "../broker.ts";
import { Sleeper } from "../sleeper.ts";
import { HeldJobs } from "./held_jobs.ts";
import type { OwnJobs } from "./own_jobs.ts";

/** The longest time between two heartbeats, and between two sweeps. */
const HEARTBEAT_INTERVAL = 1000;
/** The longest time for which an unchanged worker is not shown anew. */
const STATUS_INTERVAL = 5000;
/** The time between two looks at the schedules. */
const POLL_INTERVAL = 250;
/** How many due jobs are moved at once. */
const PROMOTE_BATCH = 100;
/** How long running jobs get after a "Stop" in Sidekiq's tools: its default. */
const STOP_TIMEOUT = 25_000;

/**
 * The loops of every worker: it keeps its lease, shows itself, moves due jobs
 * to their queues, and recovers the jobs of dead workers.
 */
export class Maintenance {
  readonly #jobs: OwnJobs;
  readonly #owner: SessionOwner;
  readonly #sleeper = new Sleeper();
  readonly #since = Date.now();
  readonly #loops: Promise<void>[];
  #published = { state: "", at: -Infinity };
  #lastLoggedAt = -Infinity;
  /** When the last heartbeat got through, and since when they all have. */
  #contact = { last: clock.now(), since: -Infinity };

  constructor(jobs: OwnJobs, owner: SessionOwner) {
    const beat = Math.min(owner.lease / 3, HEARTBEAT_INTERVAL);
    this.#jobs = jobs;
    this.#owner = owner;
    this.#loops = [
      this.#repeat(beat, () => this.#heartbeat()),
      this.#repeat(beat, () => this.#recoverJobs()),
      this.#repeat(POLL_INTERVAL, () => this.#promote()),
    ];
  }

  /** Resolves once the loops under way have ended. */
  async stop(): Promise<void> {
    this.#sleeper.close();
    await Promise.all(this.#loops);
  }

  /** Logs trouble with Redis, but not at every try. */
  logError(error: unknown): void {
    if (clock.now() < this.#lastLoggedAt + 30_000) return;
    this.#lastLoggedAt = clock.now();
    console.error(`The worker has trouble with Redis, still trying: ${error}`);
  }

  /** A round that gives `true` has more to do at once. */
  async #repeat(
    pause: number,
    round: () => Promise<boolean | void>,
  ): Promise<void> {
    while (!this.#sleeper.closed) {
      const more = await round().catch((error) => this.logError(error));
      if (!more) await this.#sleeper.sleep(pause);
    }
  }

  async #heartbeat(): Promise<void> {
    await allFinished([
      this.#renew(),
      this.#publishStatus(),
      this.#readSignal(),
    ]);
  }

  async #renew(): Promise<void> {
    const { redis, worker } = this.#jobs;
    const { lease } = this.#owner;
    await redis.step({ op: "renew", worker, lease });
    const now = clock.now();
    const { last, since } = this.#contact;
    const wasCutOff = now - last > lease * 2 / 3;
    this.#contact = { last: now, since: wasCutOff ? now : since };
  }

  async #publishStatus(): Promise<void> {
    const { redis, format, id, running } = this.#jobs;
    const owner = this.#owner;
    const runningJobs = [...running];
    const state = String([
      owner.fetching,
      Object.values(owner.dispatches).map(({ maxGo }) => maxGo),
      runningJobs.map(({ payload }) => payload.id),
    ]);
    const at = clock.now();
    if (
      state === this.#published.state &&
      at < this.#published.at + STATUS_INTERVAL
    ) {
      return;
    }
    const status = { id, owner, since: this.#since, runningJobs };
    await redis.step({ op: "run", commands: format.publishStatus(status) });
    this.#published = { state, at };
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
      dead.map((id) => new HeldJobs(redis, format, id).releaseAll("crashed")),
    );
  }

  /**
   * An outage of Redis silences every worker. One that has just lived through
   * it gives the others a lease to come back, before it takes them for dead.
   */
  get #trustsLeases(): boolean {
    const { lease } = this.#owner;
    const { last, since } = this.#contact;
    return clock.now() - last < lease && clock.now() - since >= lease;
  }

  async #promote(): Promise<boolean> {
    const jobs = this.#jobs;
    const request = {
      queue: "",
      count: PROMOTE_BATCH,
      lease: this.#owner.lease,
    };
    const counts = await allFinished(
      jobs.format.schedules().map(async (from) => {
        const due = await jobs.take({ from, ...request });
        await Promise.all(
          due.map((held) => jobs.untrackAfter(held, jobs.promote(held))),
        );
        return due.length;
      }),
    );
    return counts.includes(PROMOTE_BATCH);
  }
}

/** Like `Promise.all`, but it leaves nothing running when it rejects. */
async function allFinished<T>(promises: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(promises);
  return await Promise.all(promises);
}
