import { clock } from "../internal/clock.ts";
import { PriorityQueue } from "../mod.ts";
import type {
  Broker,
  BrokerSession,
  Delivery,
  NewJob,
  Outcome,
} from "./broker.ts";
import { describeError } from "./describe_error.ts";
import { Sleeper } from "./sleeper.ts";
import type { FailedJob } from "./types.ts";

/** How many failed jobs are kept. */
const MAX_FAILED = 1000;
/** The shortest time between two resets of the timers. */
const TRUST_TIMERS_FOR = 100;

interface Failed {
  readonly job: NewJob;
  readonly error: string;
  readonly time: number;
}

interface Stored {
  readonly id: number;
  /** When it is due. */
  key: number;
  readonly job: NewJob;
  readonly attempt: number;
}

/**
 * The default broker. It stores jobs in memory, so they are lost at exit.
 *
 * @example
 * ```ts
 * import { Jobs, MemoryBroker } from "@maxgo/dispatch/jobs";
 *
 * const jobs = new Jobs({ broker: new MemoryBroker() });
 * await jobs.define("Log", { run: ([line]) => console.log(line) }).enqueue(["Hi"]);
 * const worker = jobs.work({ default: 1 });
 * await new Promise((done) => worker.dispatches.default.on("succeeded", done));
 * await jobs.close();
 * ```
 */
export class MemoryBroker implements Broker {
  /** A queue is here only while it has jobs. */
  readonly #queues = new Map<string, PriorityQueue<Stored>>();
  /** For each session, the waits on each of its queues. */
  readonly #sessions = new Set<Map<string, Sleeper>>();
  /** Oldest first. */
  readonly #failed = new Set<Failed>();
  #lastId = 0;
  #timersSetAt = 0;

  /** Stores a job. */
  push(job: NewJob): Promise<void> {
    this.#schedule(job, 1, job.at === undefined ? 0 : job.at - Date.now());
    return Promise.resolve();
  }

  /** Starts a session for a worker. It holds a timer only while a job is delayed. */
  open(): BrokerSession {
    const waits = new Map<string, Sleeper>();
    const lent = new Set<Stored>();
    let lastSleptAt: number | undefined;
    this.#sessions.add(waits);
    return {
      take: (queue, count) =>
        Promise.resolve(
          this.#takeDue(queue, count).map((stored) => this.#lend(stored, lent)),
        ),
      wait: async (queue) => {
        const due = this.#queues.get(queue)?.peek()?.key ?? Infinity;
        const now = clock.now();
        if (!this.#sessions.has(waits) || due <= now) return;
        if (!waits.has(queue)) waits.set(queue, new Sleeper());
        if (!await waits.get(queue)!.sleep(Math.ceil(due - now))) return;
        // The wall clock may have been set back, or stand still in a test.
        clock.reached(due, lastSleptAt);
        lastSleptAt = now;
      },
      close: () => {
        this.#sessions.delete(waits);
        for (const sleeper of waits.values()) sleeper.close();
        for (const stored of lent) this.#store(stored);
        lent.clear();
        return Promise.resolve();
      },
    };
  }

  /** Lists the last 1,000 jobs that failed, newest first. */
  async *failed(): AsyncIterable<FailedJob> {
    for (const failed of [...this.#failed].reverse()) {
      if (!this.#failed.has(failed)) continue;
      const { job, error, time } = failed;
      yield {
        jobId: job.id,
        name: job.name,
        queue: job.queue,
        args: JSON.parse(job.json),
        error,
        failedAt: new Date(time),
        retry: () => {
          const wasThere = this.#failed.delete(failed);
          if (wasThere) this.#schedule(job, 1, 0);
          return Promise.resolve(wasThere);
        },
        remove: () => Promise.resolve(this.#failed.delete(failed)),
      };
    }
  }

  /** Warns if jobs are left that no worker will run. They stay in the broker. */
  close(): Promise<void> {
    let left = 0;
    for (const queue of this.#queues.values()) left += queue.length;
    if (left > 0 && this.#sessions.size === 0) {
      console.warn(`MemoryBroker was closed with jobs still to run: ${left}`);
    }
    return Promise.resolve();
  }

  #schedule(job: NewJob, attempt: number, delay: number): void {
    const key = clock.now() + Math.max(delay, 0);
    this.#store({ id: ++this.#lastId, key, job, attempt });
  }

  #store(stored: Stored): void {
    const { queue } = stored.job;
    if (!this.#queues.has(queue)) this.#queues.set(queue, new PriorityQueue());
    this.#queues.get(queue)!.enqueue(stored);
    for (const waits of this.#sessions) waits.get(queue)?.wake();
    this.#resetTimers();
  }

  /** Timers stand still while a laptop sleeps, so any later use sets them again. */
  #resetTimers(): void {
    const now = clock.now();
    if (now - this.#timersSetAt < TRUST_TIMERS_FOR) return;
    this.#timersSetAt = now;
    for (const waits of this.#sessions) {
      for (const [queue, sleeper] of waits) {
        if (this.#queues.has(queue)) sleeper.wake();
      }
    }
  }

  #keepFailed(job: NewJob, cause: unknown): void {
    const error = describeError(cause).message;
    if (this.#failed.add({ job, error, time: Date.now() }).size > MAX_FAILED) {
      this.#failed.delete(this.#failed.values().next().value!);
    }
  }

  #takeDue(name: string, count: number): Stored[] {
    this.#resetTimers();
    const queue = this.#queues.get(name);
    const now = clock.now();
    const due: Stored[] = [];
    while (due.length < count && queue?.length && queue.peek()!.key <= now) {
      due.push(queue.dequeue()!);
    }
    if (queue?.length === 0) this.#queues.delete(name);
    return due;
  }

  #lend(stored: Stored, lent: Set<Stored>): Delivery {
    const { job, attempt } = stored;
    const end = (outcome: Outcome) => {
      if (lent.delete(loan)) {
        if (outcome.type === "released") this.#store(stored);
        else if (outcome.type === "retry") {
          this.#schedule(job, attempt + 1, outcome.delay);
        } else if ("error" in outcome) this.#keepFailed(job, outcome.error);
      }
      return Promise.resolve();
    };
    // A copy, so that a late `end` cannot mistake a later loan for its own.
    const loan = { ...stored };
    lent.add(loan);
    const { id, name, json, retries } = job;
    return { id, name, args: JSON.parse(json), attempt, retries, end };
  }
}
