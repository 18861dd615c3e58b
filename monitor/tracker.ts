import { waitInRequest } from "../internal/host.ts";
import { IdTable } from "../internal/id_table.ts";
import { LinkedList } from "../internal/linked_list.ts";
import type { Dispatch, TaskInfo, TaskState } from "../mod.ts";
import { errorText } from "./error_text.ts";
import { History, type HistoryLimits } from "./history.ts";
import { Durations, Throughput } from "./statistics.ts";
import { TaskRecord } from "./task_record.ts";
import type { Timeline } from "./timeline.ts";
import type { Snapshot, TaskStatus } from "./types.ts";

/** The states in which a task has ended. */
export const FINAL_STATES = ["succeeded", "failed", "cancelled"] as const;
const MAX_STUCK_IDS = 100;

type DoneCallback = (status: TaskStatus | undefined) => void;

/** Follows the events of one dispatch, and answers queries about its tasks. */
export class Tracker {
  readonly dispatch: Dispatch;
  readonly waitTimes: Durations = new Durations();
  readonly runTimes: Durations = new Durations();
  /** Called after each task has ended, with the time. */
  readonly endListeners: Set<(now: number) => void> = new Set();
  readonly #timeline: Timeline;
  readonly #stuckAfter: number;
  /**
   * Every unfinished task, and those in the history. A task that waits for its
   * first start, as a million may, has no record yet: only when it was added.
   */
  #records = new IdTable<TaskRecord | number>();
  /** The attempts that are running, oldest first, so the stuck ones come first. */
  #running = new LinkedList<TaskRecord>();
  readonly #history: History;
  readonly #throughput: Throughput;
  readonly #doneCallbacks = new Map<number, Set<DoneCallback>>();
  readonly #unsubscribes: (() => void)[];
  /** A task with a higher id has not ended, which saves asking the dispatch. */
  #highestEndedId = 0;
  #detached = false;

  constructor(
    dispatch: Dispatch,
    timeline: Timeline,
    settings: { history: HistoryLimits; stuckAfter: number },
  ) {
    const now = timeline.now();
    this.dispatch = dispatch;
    this.#timeline = timeline;
    this.#stuckAfter = settings.stuckAfter;
    this.#history = new History(
      settings.history,
      (record) => this.#records.delete(record.id),
    );
    this.#throughput = new Throughput(now);
    for (const task of dispatch.tasks()) {
      const record = this.#updateRecord(task, now);
      if (isActive(task.state)) this.#beginAttempt(record, now);
      record.sawPhaseStart = false;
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

  // Queries

  status(id: number): TaskStatus | undefined {
    const now = this.#expireHistory();
    const live = this.dispatch.get(id);
    return live
      ? this.#statusOf(live, now)
      : this.#findRecord(id)?.status(this.#timeline, now);
  }

  done(id: number): Promise<TaskStatus | undefined> | TaskStatus | undefined {
    if (this.#detached) return undefined;
    // A listener ahead of ours may ask about a task whose last event we have not had.
    const pending = this.#isUnfinished(id) || this.dispatch.get(id);
    if (!pending) return this.status(id);
    const callbacks = this.#doneCallbacks.get(id) ?? new Set();
    this.#doneCallbacks.set(id, callbacks);
    return waitInRequest((resolve) => {
      callbacks.add(resolve);
      return () => callbacks.delete(resolve);
    });
  }

  tasks(state: TaskState | undefined, limit: number): TaskStatus[] {
    const found: TaskStatus[] = [];
    if (limit === 0) return found;
    for (const status of this.#list(state, this.#expireHistory())) {
      if (found.push(status) === limit) break;
    }
    return found;
  }

  snapshot(): Snapshot {
    const now = this.#expireHistory();
    const { maxGo, rate, started, closed } = this.dispatch;
    const wait = this.waitTimes.percentiles();
    const run = this.runTimes.percentiles();
    const stuck: number[] = [];
    for (const { id, phaseStart } of this.#running) {
      if (now - phaseStart <= this.#stuckAfter) break;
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
    for (const id of this.#doneCallbacks.keys()) this.#resolveDone(id);
    this.#history.clear();
    this.#records = new IdTable();
    this.#running = new LinkedList<TaskRecord>();
  }

  /** Drops what is too old for a query, and returns the time. */
  #expireHistory(): number {
    const now = this.#timeline.now();
    this.#history.expire(now);
    return now;
  }

  #statusOf(live: TaskInfo, now: number): TaskStatus {
    return this.#recordOf(live, now).status(this.#timeline, now, live);
  }

  *#list(state: TaskState | undefined, now: number): Iterable<TaskStatus> {
    if (!isFinal(state)) {
      const tasks = isActive(state)
        ? this.#activeTasks()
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
  *#activeTasks(): Iterable<TaskInfo> {
    for (const { id } of this.#running) {
      const task = this.dispatch.get(id);
      if (task) yield task;
    }
    // A task takes its slot a moment before it is reported as started.
    const { enqueued, succeeded, failed, cancelled, length } = this.dispatch
      .stats();
    const active = enqueued - succeeded - failed - cancelled - length;
    if (active <= this.#running.size) return;
    for (const task of this.dispatch.tasks()) {
      if (this.#findRecord(task.id)?.phase !== "running") yield task;
    }
  }

  // Events. A listener ahead of ours may have ended the task, or the monitor, so
  // each first makes sure that its event is not stale.

  #enqueued(task: TaskInfo): void {
    if (task.id <= this.#highestEndedId && !this.dispatch.get(task.id)) return;
    if (this.#detached) return;
    this.#records.add(task.id, this.#timeline.now());
  }

  #started(task: TaskInfo): void {
    if (!this.#isUnfinished(task.id)) return;
    const now = this.#timeline.now();
    const record = this.#updateRecord(task, now);
    this.#endPhase(record, now);
    if (record.sawPhaseStart) this.waitTimes.add(record.waitTime!);
    this.#beginAttempt(record, now);
    record.startedAt = now;
  }

  #retrying(task: TaskInfo): void {
    if (!this.#isUnfinished(task.id)) return;
    const now = this.#timeline.now();
    const record = this.#updateRecord(task, now);
    this.#endPhase(record, now);
    record.error = errorText(task.error);
    record.beginPhase("waiting", now);
  }

  #ended(task: TaskInfo): void {
    if (this.#detached) return;
    const now = this.#timeline.now();
    const record = this.#updateRecord(task, now);
    this.#endPhase(record, now);
    record.error = task.state === "succeeded"
      ? undefined
      : errorText(task.error);
    record.phase = "ended";
    record.endedAt = now;
    this.#highestEndedId = Math.max(this.#highestEndedId, task.id);
    if (task.state !== "cancelled") this.#throughput.add(now);
    if (this.#doneCallbacks.size > 0) this.#resolveDone(task.id, record);
    this.#history.add(record);
    if (this.endListeners.size === 0) return;
    for (const listener of this.endListeners) listener(now);
  }

  #resolveDone(id: number, record?: TaskRecord): void {
    for (const resolve of this.#doneCallbacks.get(id) ?? []) {
      resolve(record?.status(this.#timeline, record.endedAt!));
    }
    this.#doneCallbacks.delete(id);
  }

  // Records

  #isUnfinished(id: number): boolean {
    const known = this.#records.get(id);
    return typeof known === "object"
      ? known.phase !== "ended"
      : known !== undefined;
  }

  #findRecord(id: number): TaskRecord | undefined {
    const known = this.#records.get(id);
    return typeof known === "object" ? known : undefined;
  }

  /** If the task has no record yet, this makes one and does not keep it. */
  #recordOf(task: TaskInfo, now: number): TaskRecord {
    const known = this.#records.get(task.id);
    return typeof known === "object" ? known : new TaskRecord(task, known, now);
  }

  #updateRecord(task: TaskInfo, now: number): TaskRecord {
    const record = this.#recordOf(task, now);
    record.update(task);
    this.#records.add(task.id, record);
    return record;
  }

  #beginAttempt(record: TaskRecord, now: number): void {
    record.beginPhase("running", now);
    this.#running.push(record);
  }

  /** Closes the present wait or attempt. */
  #endPhase(record: TaskRecord, now: number): void {
    if (record.phase === "waiting") {
      record.waitTime = now - record.phaseStart;
      return;
    }
    record.runTime = now - record.phaseStart;
    this.#running.remove(record);
    if (record.sawPhaseStart) this.runTimes.add(record.runTime);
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

function isActive(state: TaskState | undefined): boolean {
  return state === "running" || state === "suspended";
}
