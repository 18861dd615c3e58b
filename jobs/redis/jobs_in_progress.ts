import type { JobFormat, RunningJob } from "./format.ts";
import { type HeldPayload, WorkerHash } from "./worker_hash.ts";
import type { StepBatcher } from "./step_batcher.ts";

/**
 * The jobs that this worker holds. It tracks those that the process is dealing
 * with. If the hash has any other, the reply that brought it was lost.
 */
export class JobsInProgress extends WorkerHash {
  /** The jobs that were given to the worker, oldest first. */
  readonly running = new Set<RunningJob>();
  readonly lease: number;
  readonly #tracked = new Set<string>();
  #next = 1;
  /** The jobs that have succeeded since the last batch was sent. */
  #succeeded: { fields: string[]; replies: Promise<number[]> } | undefined;

  constructor(
    redis: StepBatcher,
    format: JobFormat,
    id: string,
    lease: number,
  ) {
    super(redis, format, id);
    this.lease = Math.ceil(lease);
  }

  /** Reserves the numbers of `count` fields for a step that takes, and returns the first. */
  reserve(count: number): number {
    this.#next += count;
    return this.#next - count;
  }

  /** Notes the reply of such a step. Each payload must go to `untrack` in the end. */
  track(texts: string[], first: number, queue: string): HeldPayload[] {
    return texts.map((text, index) => {
      const field = `${first + index}:${queue}`;
      this.#tracked.add(field);
      return { field, queue, text };
    });
  }

  /**
   * Deletes a job that has succeeded, and returns whether it was still held. All
   * successes of a batch share one step, which saves Redis half its commands.
   */
  async deleteSucceeded(field: string): Promise<boolean> {
    const { fields, replies } = this.#succeeded ??= this.#newDeleteStep();
    const index = fields.push(field) - 1;
    return Number((await replies)[index]) === 1;
  }

  /** Stops dealing with a payload. If it is still held, it will be requeued. */
  untrack({ field }: HeldPayload): void {
    this.#tracked.delete(field);
  }

  /** Waits for a payload's move. A failed one is left to `requeueUntracked`. */
  async untrackAfter(held: HeldPayload, move: Promise<unknown>): Promise<void> {
    await move.catch(() => {});
    this.untrack(held);
  }

  /** Requeues the held payloads that are not tracked. */
  async requeueUntracked(): Promise<void> {
    // Replies come in order, so every take before this one has been noted.
    const fields = await this.fields();
    await this.requeue(fields.filter((one) => !this.#tracked.has(one)), false);
  }

  #newDeleteStep(): { fields: string[]; replies: Promise<number[]> } {
    const fields: string[] = [];
    const seal = () => {
      if (this.#succeeded?.fields === fields) this.#succeeded = undefined;
    };
    const replies = this.redis.step<number[]>(() => {
      seal();
      const counters = this.format.counters(this.id, false);
      return { op: "delete", worker: this.worker, fields, counters };
    });
    replies.catch(seal);
    return { fields, replies };
  }
}
