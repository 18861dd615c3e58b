import type { JobFormat, RunningJob } from "./format.ts";
import { HeldJobs, type HeldPayload } from "./held_jobs.ts";
import type { StepBatcher } from "./step_batcher.ts";
import type { Take } from "./steps.ts";

/**
 * The jobs that this worker holds. It tracks those that the process is dealing
 * with. If the hash has any other, the reply that brought it was lost.
 */
export class OwnJobs extends HeldJobs {
  /** The jobs that were given to the worker, oldest first. */
  readonly running = new Set<RunningJob>();
  readonly lease: number;
  readonly #tracked = new Set<string>();
  #next = 1;

  constructor(
    redis: StepBatcher,
    format: JobFormat,
    id: string,
    lease: number,
  ) {
    super(redis, format, id);
    this.lease = Math.ceil(lease);
  }

  /**
   * Reserves fields for a step that takes up to `count` payloads. Its reply goes
   * to `track` at once, and each payload to `untrack` in the end.
   */
  reserve(
    queue: string,
    count: number,
  ): { take: Take; track(texts: string[]): HeldPayload[] } {
    const { worker, lease } = this;
    const first = this.#next;
    this.#next += count;
    return {
      take: { worker, lease, count, first, queue },
      track: (texts) =>
        texts.map((text, index) => {
          const field = `${first + index}:${queue}`;
          this.#tracked.add(field);
          return { field, queue, text };
        }),
    };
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
}
