import { clock } from "../../internal/clock.ts";
import type { SessionOwner } from "../broker.ts";
import type { RunningJob } from "./format.ts";
import type { JobsInProgress } from "./jobs_in_progress.ts";

/** The longest time between two heartbeats in the engine's own keys. */
const REFRESH_INTERVAL = 5000;
/** How often all jobs are written again, in case someone removed them. */
const REWRITE_INTERVAL = 30_000;

/** Shows a worker and its jobs in the tools of Sidekiq or Resque. */
export class StatusPublisher {
  readonly #jobs: JobsInProgress;
  readonly #owner: SessionOwner;
  readonly #since = clock.now();
  #last: { state: string; at: number; jobs: Set<RunningJob> } | undefined;
  #rewrittenAt = -Infinity;

  constructor(jobs: JobsInProgress, owner: SessionOwner) {
    this.#jobs = jobs;
    this.#owner = owner;
  }

  /** Writes what has changed. Redis's time is `clockOffset` ahead of the clock. */
  async publish(clockOffset: number): Promise<void> {
    const { redis, format, id } = this.#jobs;
    const owner = this.#owner;
    const jobs = [...this.#jobs.running];
    const state = String([
      owner.fetching,
      Object.values(owner.dispatches).map(({ maxGo }) => maxGo),
      jobs.map(({ slot }) => slot),
    ]);
    const at = clock.now();
    const last = this.#last;
    if (state === last?.state && at < last.at + REFRESH_INTERVAL) return;
    const isRewrite = !last || at >= this.#rewrittenAt + REWRITE_INTERVAL;
    if (isRewrite) this.#rewrittenAt = at;
    // If the write fails, what Redis has is unknown.
    this.#last = undefined;
    const commands = format.publishStatus({
      id,
      owner,
      since: this.#since,
      jobs,
      published: isRewrite ? undefined : last.jobs,
      redisTime: (time = at) => Math.round(time + clockOffset),
    });
    await redis.step({ op: "run", commands });
    this.#last = { state, at, jobs: new Set(jobs) };
  }
}
