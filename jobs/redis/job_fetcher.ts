import type { StepBatcher } from "./step_batcher.ts";
import type { HeldJobs, HeldPayload } from "./held_jobs.ts";
import type { Source } from "./lua_script.ts";

/**
 * Takes payloads into this worker's hash, and knows which of those the process
 * is dealing with. Any other is untracked: the reply that brought it was lost.
 */
export class JobFetcher {
  readonly #lease: number;
  readonly #redis: StepBatcher;
  readonly #heldJobs: HeldJobs;
  readonly #tracked = new Set<string>();
  #next = 1;

  constructor(redis: StepBatcher, heldJobs: HeldJobs, lease: number) {
    this.#redis = redis;
    this.#heldJobs = heldJobs;
    this.#lease = Math.ceil(lease);
  }

  /** Registers the worker, and renews its lease. */
  renew(): Promise<void> {
    const { worker } = this.#heldJobs;
    return this.#redis.step({ op: "renew", worker, lease: this.#lease });
  }

  /** Takes up to `count` payloads. Each must be passed to `untrack` in the end. */
  async take(
    from: Source,
    queue: string,
    count: number,
  ): Promise<HeldPayload[]> {
    const first = this.#next;
    this.#next += count;
    const texts = await this.#redis.step<string[]>({
      op: "take",
      worker: this.#heldJobs.worker,
      lease: this.#lease,
      from,
      count,
      first,
      queue,
    });
    return texts.map((text, index) => {
      const field = `${first + index}:${queue}`;
      this.#tracked.add(field);
      return { field, queue, text };
    });
  }

  /** Stops dealing with a payload. If it is still held, it will be requeued. */
  untrack({ field }: HeldPayload): void {
    this.#tracked.delete(field);
  }

  /** Waits for a payload's move. A failed one is left to `requeueUntracked`. */
  async untrackAfter(held: HeldPayload, move: Promise<void>): Promise<void> {
    await move.catch(() => {});
    this.untrack(held);
  }

  /** Requeues the held payloads that are not tracked. */
  async requeueUntracked(): Promise<void> {
    // Replies come in order, so every take before this one has been noted.
    const fields = await this.#heldJobs.fields();
    const untracked = fields.filter((field) => !this.#tracked.has(field));
    await this.#heldJobs.requeue(untracked, false);
  }
}
