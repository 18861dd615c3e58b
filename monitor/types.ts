import type { Rate, Stats, TaskInfo, TaskState } from "../mod.ts";

/** The options of a `Monitor`. Times are in milliseconds. */
export interface MonitorOptions {
  /** How many finished tasks are kept for each dispatch, and for how long. */
  history?: {
    /** The most tasks to keep. Default: 1,000. */
    max?: number | undefined;
    /** How long to keep each task. Default: 300,000. */
    ttl?: number | undefined;
  } | undefined;
  /** An attempt that has run longer than this counts as stuck. Default: 60,000. */
  stuckAfter?: number | undefined;
  /** The bearer token that `fetch` requires. Without one, the API is read-only. */
  token?: string | undefined;
  /** The path under which `fetch` answers, such as `"/admin"`. Default: `"/"`. */
  basePath?: string | undefined;
}

/** Which tasks to list. */
export interface TaskFilter {
  /** Only the tasks in this state. Default: all. */
  state?: TaskState | undefined;
  /** The most tasks to list. It may be `Infinity`. Default: 100. */
  limit?: number | undefined;
}

/** When to write reports, and where. */
export interface ReportOptions {
  /** The milliseconds between reports. Default: 10,000, or none with `everyTasks`. */
  every?: number | undefined;
  /** Reports on a dispatch each time that this many of its tasks have ended. */
  everyTasks?: number | undefined;
  /** Receives each line. Default: `console.log`. */
  log?: ((line: string) => void) | undefined;
}

/**
 * The state of a task, with its times in milliseconds. Timestamps are like those
 * of `Date.now()`. One is absent if the event came before the monitor was created.
 */
export interface TaskStatus extends Omit<TaskInfo, "result" | "error"> {
  /** When the task was added. */
  enqueuedAt?: number | undefined;
  /** When its latest attempt started. */
  startedAt?: number | undefined;
  /** When it ended. */
  endedAt?: number | undefined;
  /** How long its latest wait for a start took, or has taken so far. */
  waitTime?: number | undefined;
  /** How long its latest attempt ran, or has run so far. */
  runTime?: number | undefined;
  /** Why it failed or was cancelled. During a retry, this is the last failure. */
  error?: string | undefined;
}

/** The percentiles of the latest 1,000 times, in milliseconds. */
export interface Percentiles {
  /** The median. */
  p50: number;
  /** 90% took this long or less. */
  p90: number;
  /** 99% took this long or less. */
  p99: number;
}

/** The state of a dispatch at one moment. */
export interface Snapshot extends Stats {
  /** The concurrency limit. */
  maxGo: number;
  /** The rate limit, if there is one. */
  rate?: Rate | undefined;
  /** Whether tasks may start. It is `false` after `stop()`. */
  started: boolean;
  /** Whether the dispatch permanently refuses new tasks. */
  closed: boolean;
  /** How many tasks succeeded or failed per second, over the last ten seconds. */
  throughput: number;
  /** How long attempts waited to start. Absent until one has started. */
  wait?: Percentiles | undefined;
  /** How long attempts ran. Absent until one has ended. */
  run?: Percentiles | undefined;
  /** The ids of up to 100 stuck tasks. The one that has run longest is first. */
  stuck: number[];
  /** How many tasks are stuck. */
  stuckCount: number;
}
