import type { Rate, Stats, TaskInfo, TaskState } from "../mod.ts";

/** The options of a `Monitor`. Times are in milliseconds. */
export interface MonitorOptions {
  /** The finished tasks that are kept for each dispatch. */
  history?: {
    /** How many. Default: 1,000. */
    max?: number | undefined;
    /** For how long. Default: 300,000. */
    ttl?: number | undefined;
  } | undefined;
  /** An attempt that has run longer than this is stuck. Default: 60,000. */
  stuckAfter?: number | undefined;
  /** The bearer token that `fetch` demands. Without one it is read-only. */
  token?: string | undefined;
  /** The path under which `fetch` answers, such as `"/admin"`. Default: `"/"`. */
  basePath?: string | undefined;
}

/** Which tasks to list. */
export interface TaskFilter {
  /** Only the tasks in this state. Default: all. */
  state?: TaskState | undefined;
  /** At most this many, or `Infinity`. Default: 100. */
  limit?: number | undefined;
}

/** When to report, and where to. */
export interface ReportOptions {
  /** The milliseconds between reports. Default: 10,000, or none with `everyTasks`. */
  every?: number | undefined;
  /** Reports on a dispatch each time that this many of its tasks have ended. */
  everyTasks?: number | undefined;
  /** Gets each line. Default: `console.log`. */
  log?: ((line: string) => void) | undefined;
}

/**
 * A snapshot of a task with its times, in milliseconds. Moments are as
 * `Date.now()` gives them, and are absent if they came before the monitor.
 */
export interface TaskStatus extends Omit<TaskInfo, "result" | "error"> {
  /** When it was accepted. */
  enqueuedAt?: number | undefined;
  /** When its latest attempt started. */
  startedAt?: number | undefined;
  /** When it ended. */
  endedAt?: number | undefined;
  /** How long its latest wait for a start took, or has taken so far. */
  waitTime?: number | undefined;
  /** How long its latest attempt ran, or has run so far. */
  runTime?: number | undefined;
  /** Why it failed or was cancelled. While it is retried, the last failure. */
  error?: string | undefined;
}

/** The spread of the latest 1,000 times, in milliseconds. */
export interface Percentiles {
  /** The median. */
  p50: number;
  /** Nine in ten took no longer. */
  p90: number;
  /** Ninety-nine in a hundred took no longer. */
  p99: number;
}

/** The state of a dispatch at one moment. */
export interface Snapshot extends Stats {
  /** How many tasks may hold a slot at once. */
  maxGo: number;
  /** How often tasks may start, if that is limited. */
  rate?: Rate | undefined;
  /** Whether tasks may take slots. */
  started: boolean;
  /** Whether it refuses new tasks for good. */
  closed: boolean;
  /** Tasks that succeeded or failed, a second, over the last ten seconds. */
  throughput: number;
  /** How long attempts waited to start. Absent until one has started. */
  wait?: Percentiles | undefined;
  /** How long attempts ran. Absent until one has ended. */
  run?: Percentiles | undefined;
  /** The ids of the stuck tasks: the 100 that have run longest, longest first. */
  stuck: number[];
  /** How many tasks are stuck. */
  stuckCount: number;
}
