import type { Dispatch, TaskInfo, TaskState } from "../mod.ts";
import { Chain } from "./chain.ts";
import { Durations } from "./durations.ts";
import { Endings } from "./endings.ts";
import { errorText } from "./error_text.ts";
import { History, type HistoryLimits } from "./history.ts";
import { Records } from "./records.ts";
import type { TaskRecord } from "./task_record.ts";
import { Throughput } from "./throughput.ts";
import type { Timeline } from "./timeline.ts";
import type { Snapshot, TaskStatus } from "./types.ts";

/** The states in which a task has ended. */
export const FINAL_STATES = ["succeeded", "failed", "cancelled"] as const;
const MAX_STUCK_IDS = 100;

/** What the trackers of a monitor share. */
export interface TrackerSettings {
  readonly timeline: Timeline;
  readonly history: HistoryLimits;
  readonly stuckAfter: number;
}

/** Follows the events of one dispatch, and answers questions about its tasks. */
export class Tracker {
  readonly dispatch: Dispatch;
  readonly waitTimes: Durations = new Durations();
  readonly runTimes: Durations = new Durations();
  /** Called after each ending, with the moment of it. */
  readonly afterEnding: Set<(now: number) => void> = new Set();
  readonly #timeline: Timeline;
  readonly #stuckAfter: number;
  /** Every unfinished task, and those in the history. */
  readonly #records = new Records();
  /** The attempts under way, so the stuck ones come first. */
  #running = new Chain();
  readonly #history: History;
  readonly #throughput: Throughput;
  readonly #endings: Endings;
  readonly #unsubscribes: (() => void)[];
  /** A task with a higher id has not ended, which saves asking the dispatch. */
  #highestEnded = 0;
  #detached = false;

  constructor(dispatch: Dispatch, settings: TrackerSettings) {
    const now = settings.timeline.now();
    this.dispatch = dispatch;
    this.#timeline = settings.timeline;
    this.#stuckAfter = settings.stuckAfter;
    this.#history = new History(
      settings.history,
      (record) => this.#records.delete(record.id),
    );
    this.#throughput = new Throughput(now);
    this.#endings = new Endings(dispatch);
    for (const task of dispatch.tasks()) {
      const record = this.#records.update(task, now);
      if (isUnderWay(task.state)) this.#beginAttempt(record, now);
      record.timed = false;
    }
    this.#unsubscribes = [
      dispatch.on("enqueued", (task) => this.#enqueued(task)),
      dispatch.on("started", (task) => this.#started(task)),
      dispatch.on("retrying", (task) => this.#retrying(task)),
      ...FINAL_STATES.map((state) =>
        dispatch.on(state, (task) => this.#ended(task))
      ),
    ];
  }

  // Questions

  status(id: number): TaskStatus | undefined {
    const now = this.#look();
    const live = this.dispatch.get(id);
    return live
      ? this.#statusOf(live, now)
      : this.#records.find(id)?.status(this.#timeline, now);
  }

  done(id: number): Promise<TaskStatus | undefined> | TaskStatus | undefined {
    if (this.#detached) return undefined;
    // A listener ahead of ours may ask of a task whose ending we are yet to hear.
    const pending = this.#records.isUnfinished(id) || this.dispatch.get(id);
    return pending ? this.#endings.wait(id) : this.status(id);
  }

  tasks(state: TaskState | undefined, limit: number): TaskStatus[] {
    const found: TaskStatus[] = [];
    if (limit === 0) return found;
    for (const status of this.#list(state, this.#look())) {
      if (found.push(status) === limit) break;
    }
    return found;
  }

  snapshot(): Snapshot {
    const now = this.#look();
    const { maxGo, rate, started, closed } = this.dispatch;
    const wait = this.waitTimes.percentiles();
    const run = this.runTimes.percentiles();
    const stuck: number[] = [];
    for (const { id, since } of this.#running) {
      if (now - since <= this.#stuckAfter) break;
      stuck.push(id);
    }
    return {
      ...this.dispatch.stats(),
      maxGo,
      ...rate && { rate },
      started,
      closed,
      throughput: this.#throughput.perSecond(now),
      ...wait && { wait },
      ...run && { run },
      stuck: stuck.slice(0, MAX_STUCK_IDS),
      stuckCount: stuck.length,
    };
  }

  /** Stops listening, and lets go of every task and every caller of `done`. */
  detach(): void {
    for (const unsubscribe of this.#unsubscribes) unsubscribe();
    this.#detached = true;
    this.#endings.dismiss();
    this.#history.clear();
    this.#records.clear();
    this.#running = new Chain();
  }

  /** Gives the moment of a question, once the history is right for it. */
  #look(): number {
    const now = this.#timeline.now();
    this.#history.expire(now);
    return now;
  }

  #statusOf(live: TaskInfo, now: number): TaskStatus {
    return this.#records.view(live, now).status(this.#timeline, now, live);
  }

  *#list(state: TaskState | undefined, now: number): Iterable<TaskStatus> {
    if (!isFinal(state)) {
      const tasks = isUnderWay(state)
        ? this.#underWay()
        : this.dispatch.tasks();
      for (const task of tasks) {
        if (!state || task.state === state) yield this.#statusOf(task, now);
      }
      if (state) return;
    }
    for (const record of this.#history) {
      if (state && record.state !== state) continue;
      yield record.status(this.#timeline, now);
    }
  }

  /** The running and suspended tasks, without a walk past a million queued ones. */
  *#underWay(): Iterable<TaskInfo> {
    for (const { id } of this.#running) {
      const task = this.dispatch.get(id);
      if (task) yield task;
    }
    // A task takes its slot a moment before it is told to have started.
    const { enqueued, succeeded, failed, cancelled, length } = this.dispatch
      .stats();
    const underWay = enqueued - succeeded - failed - cancelled - length;
    if (underWay <= this.#running.size) return;
    for (const task of this.dispatch.tasks()) {
      if (this.#records.find(task.id)?.phase !== "running") yield task;
    }
  }

  // Events. A listener ahead of ours may have ended the task, or the monitor, so
  // each first makes sure that its event is not stale.

  #enqueued(task: TaskInfo): void {
    if (task.id <= this.#highestEnded && !this.dispatch.get(task.id)) return;
    if (this.#detached) return;
    this.#records.accept(task.id, this.#timeline.now());
  }

  #started(task: TaskInfo): void {
    if (!this.#records.isUnfinished(task.id)) return;
    const now = this.#timeline.now();
    const record = this.#records.update(task, now);
    this.#endPhase(record, now);
    if (record.timed) this.waitTimes.add(record.waitTime!);
    this.#beginAttempt(record, now);
    record.startedAt = now;
  }

  #retrying(task: TaskInfo): void {
    if (!this.#records.isUnfinished(task.id)) return;
    const now = this.#timeline.now();
    const record = this.#records.update(task, now);
    this.#endPhase(record, now);
    record.error = errorText(task.error);
    record.begin("waiting", now);
  }

  #ended(task: TaskInfo): void {
    if (this.#detached) return;
    const now = this.#timeline.now();
    const record = this.#records.update(task, now);
    this.#endPhase(record, now);
    record.error = task.state === "succeeded"
      ? undefined
      : errorText(task.error);
    record.phase = "ended";
    record.endedAt = now;
    this.#highestEnded = Math.max(this.#highestEnded, task.id);
    if (task.state !== "cancelled") this.#throughput.add(now);
    if (this.#endings.has(task.id)) {
      this.#endings.announce(record.status(this.#timeline, now));
    }
    this.#history.add(record);
    if (this.afterEnding.size === 0) return;
    for (const listener of this.afterEnding) listener(now);
  }

  #beginAttempt(record: TaskRecord, now: number): void {
    record.begin("running", now);
    this.#running.push(record);
  }

  /** Closes the present wait or attempt. */
  #endPhase(record: TaskRecord, now: number): void {
    if (record.phase === "waiting") {
      record.waitTime = now - record.since;
      return;
    }
    record.runTime = now - record.since;
    this.#running.remove(record);
    if (record.timed) this.runTimes.add(record.runTime);
  }
}

/** The snapshot of each dispatch, by its name. */
export function snapshots(
  trackers: ReadonlyMap<string, Tracker>,
): Record<string, Snapshot> {
  return Object.fromEntries(
    [...trackers].map(([name, tracker]) => [name, tracker.snapshot()]),
  );
}

function isFinal(state: TaskState | undefined): boolean {
  return FINAL_STATES.some((final) => final === state);
}

function isUnderWay(state: TaskState | undefined): boolean {
  return state === "running" || state === "suspended";
}
