import { clock } from "../../internal/clock.ts";
import type { SessionOwner } from "../broker.ts";
import { Sleeper } from "../sleeper.ts";
import type { StepBatcher } from "./step_batcher.ts";
import type { JobFormat, RunningJob } from "./format.ts";
import { HeldJobs } from "./held_jobs.ts";
import type { JobFetcher } from "./job_fetcher.ts";

/** The longest time between two heartbeats, and between two sweeps. */
const HEARTBEAT_INTERVAL = 1000;
/** The longest time for which an unchanged worker is not shown anew. */
const REFRESH = 5000;
/** The time between two looks at the schedules. */
const POLL = 250;
/** How many due jobs are moved at once. */
const BATCH = 100;
/** How long running jobs get after a "Stop" in Sidekiq's tools: its default. */
const STOP_TIMEOUT = 25_000;

/** The parts of a session that its maintenance needs. */
export interface MaintenanceParts {
  readonly redis: StepBatcher;
  readonly format: JobFormat;
  readonly heldJobs: HeldJobs;
  readonly fetcher: JobFetcher;
  readonly owner: SessionOwner;
  readonly runningJobs: ReadonlySet<RunningJob>;
}

/**
 * The loops of every worker: it keeps its lease, shows itself, moves due jobs
 * to their queues, and recovers the jobs of dead workers.
 */
export class Maintenance {
  readonly #parts: MaintenanceParts;
  readonly #sleeper = new Sleeper();
  readonly #since = Date.now();
  readonly #loops: Promise<void>[];
  #published = { state: "", at: -Infinity };
  #lastLoggedAt = -Infinity;
  /** When the last heartbeat got through, and since when they all have. */
  #contact = { last: clock.now(), since: -Infinity };

  constructor(parts: MaintenanceParts) {
    const beat = Math.min(parts.owner.lease / 3, HEARTBEAT_INTERVAL);
    this.#parts = parts;
    this.#loops = [
      this.#repeat(beat, () => this.#heartbeat()),
      this.#repeat(beat, () => this.#recoverJobs()),
      this.#repeat(POLL, () => this.#promote()),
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
    const { fetcher, owner } = this.#parts;
    await fetcher.renew();
    const now = clock.now();
    const { last, since } = this.#contact;
    const wasCutOff = now - last > owner.lease * 2 / 3;
    this.#contact = { last: now, since: wasCutOff ? now : since };
  }

  async #publishStatus(): Promise<void> {
    const { redis, format, heldJobs, owner } = this.#parts;
    const runningJobs = [...this.#parts.runningJobs];
    const state = String([
      owner.fetching,
      Object.values(owner.dispatches).map(({ maxGo }) => maxGo),
      runningJobs.map(({ payload }) => payload.id),
    ]);
    const at = clock.now();
    if (state === this.#published.state && at < this.#published.at + REFRESH) {
      return;
    }
    const status = { id: heldJobs.id, owner, since: this.#since, runningJobs };
    await redis.step({ op: "run", commands: format.publishStatus(status) });
    this.#published = { state, at };
  }

  async #readSignal(): Promise<void> {
    const { redis, format, heldJobs, owner } = this.#parts;
    const key = format.signalsKey?.(heldJobs.id);
    const signal = key && await redis.run(["RPOP", key]);
    if (signal === "TSTP") owner.quiet();
    // Not awaited: closing waits for this very round.
    if (signal === "TERM") owner.close({ timeout: STOP_TIMEOUT });
  }

  async #recoverJobs(): Promise<void> {
    const { redis, format, heldJobs, fetcher } = this.#parts;
    const [dead] = await Promise.all([
      redis.step<string[]>({ op: "deadWorkers", worker: heldJobs.worker }),
      fetcher.requeueUntracked(),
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
    const { lease } = this.#parts.owner;
    const { last, since } = this.#contact;
    return clock.now() - last < lease && clock.now() - since >= lease;
  }

  async #promote(): Promise<boolean> {
    const { format, heldJobs, fetcher } = this.#parts;
    const counts = await allFinished(
      format.schedules().map(async (source) => {
        const due = await fetcher.take(source, "", BATCH);
        await allFinished(
          due.map((held) => fetcher.untrackAfter(held, heldJobs.promote(held))),
        );
        return due.length;
      }),
    );
    return counts.includes(BATCH);
  }
}

/** Like `Promise.all`, but it leaves nothing running when it rejects. */
async function allFinished<T>(promises: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(promises);
  return await Promise.all(promises);
}
