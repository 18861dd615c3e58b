import { clock } from "../../internal/clock.ts";
import type { SessionOwner } from "../broker.ts";
import { Naps } from "../naps.ts";
import type { Batcher } from "./batcher.ts";
import type { Engine, Loan } from "./engine.ts";
import { Holdings } from "./holdings.ts";
import type { Taker } from "./taker.ts";

/** The longest time between two heartbeats, and between two sweeps. */
const BEAT = 1000;
/** The longest time for which an unchanged worker is not shown anew. */
const REFRESH = 5000;
/** The time between two looks at the schedules. */
const POLL = 250;
/** How many due jobs are moved at once. */
const BATCH = 100;
/** How long running jobs get after a "Stop" in Sidekiq's tools: its default. */
const STOP_TIMEOUT = 25_000;

/** The parts of a session that its upkeep needs. */
export interface UpkeepParts {
  readonly redis: Batcher;
  readonly engine: Engine;
  readonly holdings: Holdings;
  readonly taker: Taker;
  readonly owner: SessionOwner;
  readonly loans: ReadonlySet<Loan>;
}

/**
 * The chores of every worker: it keeps its lease, shows itself, moves due jobs
 * to their queues, and recovers the jobs of dead workers.
 */
export class Upkeep {
  readonly #parts: UpkeepParts;
  readonly #naps = new Naps();
  readonly #since = Date.now();
  readonly #chores: Promise<void>[];
  #shown = { state: "", at: -Infinity };
  #lastComplaint = -Infinity;
  /** When the last heartbeat got through, and since when they all have. */
  #contact = { last: clock.now(), since: -Infinity };

  constructor(parts: UpkeepParts) {
    const beat = Math.min(parts.owner.lease / 3, BEAT);
    this.#parts = parts;
    this.#chores = [
      this.#repeat(beat, () => this.#beat()),
      this.#repeat(beat, () => this.#sweep()),
      this.#repeat(POLL, () => this.#promote()),
    ];
  }

  /** Resolves once the chores under way have ended. */
  async stop(): Promise<void> {
    this.#naps.end();
    await Promise.all(this.#chores);
  }

  /** Logs trouble with Redis, but not at every try. */
  complain(error: unknown): void {
    if (clock.now() < this.#lastComplaint + 30_000) return;
    this.#lastComplaint = clock.now();
    console.error(`The worker has trouble with Redis, still trying: ${error}`);
  }

  /** A chore that gives `true` has more to do at once. */
  async #repeat(
    pause: number,
    chore: () => Promise<boolean | void>,
  ): Promise<void> {
    while (!this.#naps.over) {
      const more = await chore().catch((error) => this.complain(error));
      if (!more) await this.#naps.take(pause);
    }
  }

  async #beat(): Promise<void> {
    await all([this.#renew(), this.#show(), this.#obey()]);
  }

  async #renew(): Promise<void> {
    const { taker, owner } = this.#parts;
    await taker.renew();
    const now = clock.now();
    const { last, since } = this.#contact;
    const wasCutOff = now - last > owner.lease * 2 / 3;
    this.#contact = { last: now, since: wasCutOff ? now : since };
  }

  async #show(): Promise<void> {
    const { redis, engine, holdings, owner } = this.#parts;
    const loans = [...this.#parts.loans];
    const state = String([
      owner.fetching,
      Object.values(owner.dispatches).map(({ maxGo }) => maxGo),
      loans.map(({ payload }) => payload.id),
    ]);
    const at = clock.now();
    if (state === this.#shown.state && at < this.#shown.at + REFRESH) return;
    const presence = { id: holdings.id, owner, since: this.#since, loans };
    await redis.step({ op: "run", commands: engine.show(presence) });
    this.#shown = { state, at };
  }

  async #obey(): Promise<void> {
    const { redis, engine, holdings, owner } = this.#parts;
    const key = engine.signalsKey?.(holdings.id);
    const signal = key && await redis.run(["RPOP", key]);
    if (signal === "TSTP") owner.quiet();
    // Not awaited: closing waits for this very chore.
    if (signal === "TERM") owner.close({ timeout: STOP_TIMEOUT });
  }

  async #sweep(): Promise<void> {
    const { redis, engine, holdings, taker } = this.#parts;
    const [silent] = await Promise.all([
      redis.step<string[]>({ op: "silent", worker: holdings.worker }),
      taker.returnStrays(),
    ]);
    if (!this.#mayJudge) return;
    await all(
      silent.map((id) => new Holdings(redis, engine, id).windUp("crashed")),
    );
  }

  /**
   * An outage of Redis silences every worker. One that has just lived through
   * it gives the others a lease to come back, before it takes them for dead.
   */
  get #mayJudge(): boolean {
    const { lease } = this.#parts.owner;
    const { last, since } = this.#contact;
    return clock.now() - last < lease && clock.now() - since >= lease;
  }

  async #promote(): Promise<boolean> {
    const { engine, holdings, taker } = this.#parts;
    const counts = await all(
      engine.schedules().map(async (source) => {
        const due = await taker.take(source, "", BATCH);
        await all(
          due.map((held) => taker.finish(held, holdings.promote(held))),
        );
        return due.length;
      }),
    );
    return counts.includes(BATCH);
  }
}

/** Like `Promise.all`, but it leaves nothing running when it rejects. */
async function all<T>(promises: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(promises);
  return await Promise.all(promises);
}
