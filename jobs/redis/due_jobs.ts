import { clock } from "../../internal/clock.ts";
import { seconds } from "./format.ts";
import type { JobsInProgress } from "./jobs_in_progress.ts";
import type { Cursor, Schedule } from "./lua_steps.ts";

/** How many due jobs are moved at once. */
const BATCH = 100;
/** How far a short scan reaches back before the start of the previous scan. */
const OVERLAP = 2000;
/** The longest time between two scans from the start of the schedule. */
const MAX_FULL_SCAN_INTERVAL = 30_000;

/**
 * Moves the due jobs of one schedule to the worker's queues.
 *
 * Jobs for other queues stay, since Ruby must run its middleware on them. If Ruby
 * is down they pile up, and reading them at every poll would keep Redis busy. So
 * the more there are, the more scans read only what has recently become due.
 */
export class DueJobs {
  readonly #jobs: JobsInProgress;
  readonly #schedule: Schedule;
  readonly #queues: string[];
  #nextFullScan = -Infinity;
  #lastScan = 0;
  #scan:
    | { now: number; cursor: Cursor; isFull: boolean; skipped: number }
    | undefined;

  constructor(jobs: JobsInProgress, schedule: Schedule, queues: string[]) {
    this.#jobs = jobs;
    this.#schedule = schedule;
    this.#queues = queues;
  }

  /** Moves the next batch. Returns `true` if the scan has not reached its end. */
  async moveNext(): Promise<boolean> {
    const jobs = this.#jobs;
    if (!this.#scan) {
      const isFull = clock.now() >= this.#nextFullScan;
      const score = isFull ? "-inf" : seconds(this.#lastScan - OVERLAP);
      const cursor = { score, skip: 0 };
      this.#scan = { now: Date.now(), cursor, isFull, skipped: 0 };
    }
    const scan = this.#scan;
    const first = jobs.reserve(BATCH);
    const [texts, skipped, score, skip] = await jobs.redis.step<
      [texts: string[], skipped: number, score?: string, skip?: number]
    >({
      op: "takeDue",
      worker: jobs.worker,
      lease: jobs.lease,
      count: BATCH,
      first,
      queue: "",
      from: this.#schedule,
      now: seconds(scan.now),
      cursor: scan.cursor,
      queues: this.#queues,
    });
    const due = jobs.track(texts, first, "");
    await Promise.all(
      due.map((held) => jobs.untrackAfter(held, jobs.promote(held))),
    );
    scan.skipped += Number(skipped);
    if (score) {
      scan.cursor = { score, skip: Number(skip) };
      return true;
    }
    this.#scan = undefined;
    this.#lastScan = scan.now;
    // A millisecond of rest for each entry keeps the scans under 1% of Redis's time.
    const rest = Math.min(scan.skipped, MAX_FULL_SCAN_INTERVAL);
    if (scan.isFull) this.#nextFullScan = clock.now() + rest;
    return false;
  }
}
