import type { TaskInfo } from "../mod.ts";
import { TaskRecord } from "./task_record.ts";

const PAGE = 32;

/** A task's record or, until it needs one, the moment of its acceptance. */
type Note = TaskRecord | number | undefined;

/**
 * The record of each task, by its id.
 *
 * Two things halve what a monitor costs for each task. Neighbouring ids share
 * an array, so that no hash table is changed for each. And a task that waits for
 * its first start, as a million may, is no object here, only a number.
 */
export class Records {
  readonly #pages = new Map<number, { notes: Note[]; filled: number }>();

  /** Whether a task is known, and its ending is not. */
  isUnfinished(id: number): boolean {
    const note = this.#read(id);
    return typeof note === "object"
      ? note.phase !== "ended"
      : note !== undefined;
  }

  /** The record of a task, if it has got one. */
  find(id: number): TaskRecord | undefined {
    const note = this.#read(id);
    return typeof note === "number" ? undefined : note;
  }

  /** Notes that a task was accepted. */
  accept(id: number, now: number): void {
    this.#write(id, now);
  }

  /** The record of a task. If there is none, it makes one and does not keep it. */
  view(task: TaskInfo, now: number): TaskRecord {
    const note = this.#read(task.id);
    return typeof note === "object" ? note : new TaskRecord(task, note, now);
  }

  /** The record of a task, kept, and brought up to date with an event. */
  update(task: TaskInfo, now: number): TaskRecord {
    const record = this.view(task, now);
    record.update(task);
    this.#write(task.id, record);
    return record;
  }

  delete(id: number): void {
    this.#write(id, undefined);
  }

  clear(): void {
    this.#pages.clear();
  }

  #read(id: number): Note {
    return this.#pages.get(Math.floor(id / PAGE))?.notes[id % PAGE];
  }

  #write(id: number, note: Note): void {
    const number = Math.floor(id / PAGE);
    let page = this.#pages.get(number);
    if (!page) {
      this.#pages.set(number, page = { notes: new Array(PAGE), filled: 0 });
    }
    if (page.notes[id % PAGE] === undefined) page.filled++;
    page.notes[id % PAGE] = note;
    if (note === undefined && --page.filled === 0) this.#pages.delete(number);
  }
}
