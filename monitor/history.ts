import { LinkedList } from "../internal/linked_list.ts";
import type { TaskRecord } from "./task_record.ts";

/** How many finished tasks are kept, and for how long. */
export interface HistoryLimits {
  readonly max: number;
  readonly ttl: number;
}

/**
 * The finished tasks of a dispatch. It has no timer: expired records are
 * dropped when a task ends, or at the next query.
 */
export class History {
  readonly #limits: HistoryLimits;
  readonly #onDrop: (record: TaskRecord) => void;
  // Failures are apart, because on a busy dispatch the successes would push
  // them out before anyone had seen them.
  readonly #failures = new LinkedList<TaskRecord>();
  readonly #others = new LinkedList<TaskRecord>();
  #endCount = 0;

  /** `onDrop` is called for each record that is dropped. */
  constructor(limits: HistoryLimits, onDrop: (record: TaskRecord) => void) {
    this.#limits = limits;
    this.#onDrop = onDrop;
  }

  /** Adds a task that has just ended. */
  add(record: TaskRecord): void {
    record.endOrder = ++this.#endCount;
    (record.state === "failed" ? this.#failures : this.#others).push(record);
    if (this.#failures.size + this.#others.size > this.#limits.max) {
      this.#dropOldest(this.#listToTrim());
    }
    this.expire(record.endedAt!);
  }

  /** Drops the records that are too old at `now`. */
  expire(now: number): void {
    const deadline = now - this.#limits.ttl;
    this.#dropUntil(this.#failures, deadline);
    this.#dropUntil(this.#others, deadline);
  }

  clear(): void {
    this.#dropUntil(this.#failures, Infinity);
    this.#dropUntil(this.#others, Infinity);
  }

  /** Yields the records, the last to end first. */
  *[Symbol.iterator](): IterableIterator<TaskRecord> {
    let failure = this.#failures.newest;
    let other = this.#others.newest;
    while (failure || other) {
      if (failure && (!other || failure.endOrder > other.endOrder)) {
        yield failure;
        failure = failure.older;
      } else {
        yield other!;
        other = other!.older;
      }
    }
  }

  /** The list with the oldest record, but a tenth of the room is for failures. */
  #listToTrim(): LinkedList<TaskRecord> {
    const failures = this.#failures;
    const others = this.#others;
    if (failures.size <= this.#limits.max / 10) return others;
    const older = others.oldest &&
      others.oldest.endOrder < failures.oldest!.endOrder;
    return older ? others : failures;
  }

  #dropUntil(list: LinkedList<TaskRecord>, deadline: number): void {
    while (list.oldest && list.oldest.endedAt! <= deadline) {
      this.#dropOldest(list);
    }
  }

  #dropOldest(list: LinkedList<TaskRecord>): void {
    const record = list.oldest!;
    list.remove(record);
    this.#onDrop(record);
  }
}
