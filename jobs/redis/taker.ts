import type { Batcher } from "./batcher.ts";
import type { Held, Holdings } from "./holdings.ts";
import type { Source } from "./script.ts";

/**
 * Takes payloads into this worker's hash, and knows which of those the process
 * is dealing with. Any other is a stray: the reply that brought it was lost.
 */
export class Taker {
  readonly #lease: number;
  readonly #redis: Batcher;
  readonly #holdings: Holdings;
  readonly #inHand = new Set<string>();
  #next = 1;

  constructor(redis: Batcher, holdings: Holdings, lease: number) {
    this.#redis = redis;
    this.#holdings = holdings;
    this.#lease = Math.ceil(lease);
  }

  /** Registers the worker, and renews its lease. */
  renew(): Promise<void> {
    const { worker } = this.#holdings;
    return this.#redis.step({ op: "renew", worker, lease: this.#lease });
  }

  /** Takes up to `count` payloads. Each must be passed to `done` in the end. */
  async take(from: Source, queue: string, count: number): Promise<Held[]> {
    const first = this.#next;
    this.#next += count;
    const texts = await this.#redis.step<string[]>({
      op: "take",
      worker: this.#holdings.worker,
      lease: this.#lease,
      from,
      count,
      first,
      queue,
    });
    return texts.map((text, index) => {
      const field = `${first + index}:${queue}`;
      this.#inHand.add(field);
      return { field, queue, text };
    });
  }

  /** Stops dealing with a payload. If it is still held, it is now a stray. */
  done({ field }: Held): void {
    this.#inHand.delete(field);
  }

  /** Waits for a payload's move. A failed one is left to `returnStrays`. */
  async finish(held: Held, move: Promise<void>): Promise<void> {
    await move.catch(() => {});
    this.done(held);
  }

  /** Puts the strays back. */
  async returnStrays(): Promise<void> {
    // Replies come in order, so every take before this one has been noted.
    const fields = await this.#holdings.fields();
    const strays = fields.filter((field) => !this.#inHand.has(field));
    await this.#holdings.putBack(strays, false);
  }
}
