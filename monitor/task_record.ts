import type { TaskInfo, TaskState } from "../mod.ts";
import type { Timeline } from "./timeline.ts";
import type { TaskStatus } from "./types.ts";

/** What the monitor remembers of a task. It holds neither result nor error object. */
export class TaskRecord {
  readonly id: number;
  readonly group: string | undefined;
  readonly name: string | undefined;
  // As of the task's latest event. While it is unfinished, the dispatch knows better.
  state: TaskState;
  key: number;
  attempt: number;
  error: string | undefined;

  // Moments of the timeline.
  readonly enqueuedAt: number | undefined;
  startedAt: number | undefined;
  endedAt: number | undefined;
  /** When the present wait or attempt began, or else when the monitor did. */
  phaseStart: number;
  /** Whether `phaseStart` is the true beginning, and so fit for the statistics. */
  sawPhaseStart: boolean;
  waitTime: number | undefined;
  runTime: number | undefined;
  phase: "waiting" | "running" | "ended" = "waiting";
  /** Its place among the ended tasks, many of which share a millisecond. */
  endOrder = 0;

  // Its neighbours in the one list that holds it.
  older: TaskRecord | undefined;
  newer: TaskRecord | undefined;

  constructor(task: TaskInfo, enqueuedAt: number | undefined, now: number) {
    this.id = task.id;
    this.group = task.group;
    this.name = task.name;
    this.state = task.state;
    this.key = task.key;
    this.attempt = task.attempt;
    this.enqueuedAt = enqueuedAt;
    this.phaseStart = enqueuedAt ?? now;
    this.sawPhaseStart = enqueuedAt !== undefined;
  }

  /** Copies the fields that an event may have changed. */
  update(task: TaskInfo): void {
    this.state = task.state;
    this.key = task.key;
    this.attempt = task.attempt;
  }

  /** Begins a wait or an attempt. */
  beginPhase(phase: "waiting" | "running", now: number): void {
    this.phase = phase;
    this.phaseStart = now;
    this.sawPhaseStart = true;
  }

  /** A snapshot for the user. `live` is what the dispatch says of the task now. */
  status(timeline: Timeline, now: number, live?: TaskInfo): TaskStatus {
    const { id, state, key, attempt } = live ?? this;
    const elapsed = now - this.phaseStart;
    const fields: TaskStatus = {
      id,
      state,
      key,
      attempt,
      group: this.group,
      name: this.name,
      enqueuedAt: timeline.dateOf(this.enqueuedAt),
      startedAt: timeline.dateOf(this.startedAt),
      endedAt: timeline.dateOf(this.endedAt),
      waitTime: this.phase === "waiting" ? elapsed : this.waitTime,
      runTime: this.phase === "running" ? elapsed : this.runTime,
      error: this.error,
    };
    const known = Object.entries(fields)
      .filter(([, value]) => value !== undefined);
    return Object.fromEntries(known) as unknown as TaskStatus;
  }
}
