import { Chain } from "./chain.ts";
import type { TaskRecord } from "./task_record.ts";

/** How many finished tasks are kept, and for how long. */
export interface HistoryLimits {
  readonly max: number;
  readonly ttl: number;
}

/**
 * The finished tasks of a dispatch. It has no timer: what has expired goes at
 * the next ending or the next look.
 */
export class History {
  readonly #limits: HistoryLimits;
  readonly #forget: (record: TaskRecord) => void;
  // Failures are apart, because on a busy dispatch the successes would push
  // them out before anyone had seen them.
  readonly #failures = new Chain();
  readonly #others = new Chain();
  #endings = 0;

  /** `forget` is told of each record that goes. */
  constructor(limits: HistoryLimits, forget: (record: TaskRecord) => void) {
    this.#limits = limits;
    this.#forget = forget;
  }

  /** Adds a task that has just ended. */
  add(record: TaskRecord): void {
    record.ending = ++this.#endings;
    (record.state === "failed" ? this.#failures : this.#others).push(record);
    if (this.#failures.size + this.#others.size > this.#limits.max) {
      this.#dropOldest(this.#firstToGo());
    }
    this.expire(record.endedAt!);
  }

  /** Lets go of the records that are too old at `now`. */
  expire(now: number): void {
    const deadline = now - this.#limits.ttl;
    this.#dropUntil(this.#failures, deadline);
    this.#dropUntil(this.#others, deadline);
  }

  /** Lets go of every record. */
  clear(): void {
    this.#dropUntil(this.#failures, Infinity);
    this.#dropUntil(this.#others, Infinity);
  }

  /** Yields the records, the last to end first. */
  *[Symbol.iterator](): IterableIterator<TaskRecord> {
    let failure = this.#failures.newest;
    let other = this.#others.newest;
    while (failure || other) {
      if (failure && (!other || failure.ending > other.ending)) {
        yield failure;
        failure = failure.older;
      } else {
        yield other!;
        other = other!.older;
      }
    }
  }

  /** The chain with the oldest record, but a tenth of the room is for failures. */
  #firstToGo(): Chain {
    const failures = this.#failures;
    const others = this.#others;
    if (failures.size <= this.#limits.max / 10) return others;
    const older = others.oldest &&
      others.oldest.ending < failures.oldest!.ending;
    return older ? others : failures;
  }

  #dropUntil(chain: Chain, deadline: number): void {
    while (chain.oldest && chain.oldest.endedAt! <= deadline) {
      this.#dropOldest(chain);
    }
  }

  #dropOldest(chain: Chain): void {
    const record = chain.oldest!;
    chain.remove(record);
    this.#forget(record);
  }
}
