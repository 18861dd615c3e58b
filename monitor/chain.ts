import type { TaskRecord } from "./task_record.ts";

/**
 * Records in the order of their arrival. The links are fields of the records,
 * so that adding and removing one allocates nothing.
 */
export class Chain {
  size = 0;
  oldest: TaskRecord | undefined;
  newest: TaskRecord | undefined;

  /** Adds a record that is in no chain. */
  push(record: TaskRecord): void {
    record.older = this.newest;
    if (this.newest) this.newest.newer = record;
    else this.oldest = record;
    this.newest = record;
    this.size++;
  }

  /** Removes a record that is in this chain. */
  remove(record: TaskRecord): void {
    const { older, newer } = record;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
    record.older = record.newer = undefined;
    this.size--;
  }

  /** Yields the records, oldest first. */
  *[Symbol.iterator](): IterableIterator<TaskRecord> {
    for (let record = this.oldest; record; record = record.newer) yield record;
  }
}
