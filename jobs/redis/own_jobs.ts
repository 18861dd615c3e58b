import type { RunningJob } from "./format.ts";
import { HeldJobs, type HeldPayload } from "./held_jobs.ts";
import type { Source } from "./lua_script.ts";

/**
 * The jobs that this worker holds. It tracks those that the process is dealing
 * with. If the hash has any other, the reply that brought it was lost.
 */
export class OwnJobs extends HeldJobs {
  /** The jobs that were given to the worker, oldest first. */
  readonly running = new Set<RunningJob>();
  readonly #tracked = new Set<string>();
  #next = 1;

  /** Takes up to `count` payloads. Each must be passed to `untrack` in the end. */
  async take(
    request: { from: Source; queue: string; count: number; lease: number },
  ): Promise<HeldPayload[]> {
    const { queue, count } = request;
    const first = this.#next;
    this.#next += count;
    const texts = await this.redis.step<string[]>(
      { op: "take", worker: this.worker, first, ...request },
    );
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
