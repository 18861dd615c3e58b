import { checkString, numberCheck, refuse } from "../internal/check.ts";
import type { Dispatch } from "../mod.ts";
import { handle, type Site } from "./http/router.ts";
import { readDispatches, readFilter, readOptions } from "./options.ts";
import { formatMetrics } from "./prometheus.ts";
import { Report } from "./report.ts";
import { Timeline } from "./timeline.ts";
import { snapshots, Tracker } from "./tracker.ts";
import type {
  MonitorOptions,
  ReportOptions,
  Snapshot,
  TaskFilter,
  TaskStatus,
} from "./types.ts";

/** Accepts any number. It catches an id from a URL that was left a string. */
const checkId = numberCheck("a number", () => true);

/**
 * Watches named dispatches. It provides task status, log reports, Prometheus
 * metrics, an HTTP API and a dashboard.
 *
 * @example
 * ```ts
 * import { Dispatch } from "@maxgo/dispatch";
 * import { Monitor } from "@maxgo/dispatch/monitor";
 *
 * const crawl = new Dispatch(0);
 * using monitor = new Monitor({ crawl }, { token: "secret" });
 * const id = crawl.enqueue(() => {});
 * console.log(monitor.status("crawl", id)?.state); // "queued"
 *
 * await monitor.fetch(
 *   new Request("http://localhost/dispatches/crawl", {
 *     method: "PATCH",
 *     headers: { authorization: "Bearer secret" },
 *     body: '{"maxGo":10}',
 *   }),
 * );
 * console.log((await monitor.done("crawl", id))?.state); // "succeeded"
 * ```
 */
export class Monitor implements Disposable {
  readonly #trackers = new Map<string, Tracker>();
  readonly #timeline = new Timeline();
  readonly #reports = new Set<Report>();
  readonly #site: Site;

  /**
   * The HTTP handler of the dashboard, the metrics and the API. You can pass it
   * to a server without binding it.
   */
  readonly fetch: (request: Request) => Promise<Response> = (request) =>
    handle(request, this.#site);

  /** Starts to watch, including tasks that were added earlier. It sets no timer. */
  constructor(
    dispatches: Record<string, Dispatch>,
    options: MonitorOptions = {},
  ) {
    const entries = readDispatches(dispatches);
    const settings = readOptions(options);
    for (const [name, dispatch] of entries) {
      this.#trackers.set(name, new Tracker(dispatch, this.#timeline, settings));
    }
    this.#site = { ...settings, trackers: this.#trackers, disposed: false };
  }

  /**
   * Returns the status of a task, or `undefined` if the task is unknown or has
   * left the history.
   *
   * @throws {RangeError} If no dispatch has that name.
   */
  status(name: string, id: number): TaskStatus | undefined {
    return this.#tracker(name).status(checkId("id", id));
  }

  /**
   * Resolves with the status of a task when it has succeeded, failed or been
   * cancelled. Resolves with `undefined` if the task is unknown, or if the monitor
   * is disposed first.
   */
  async done(name: string, id: number): Promise<TaskStatus | undefined> {
    return await this.#tracker(name).done(checkId("id", id));
  }

  /**
   * Lists the unfinished tasks by id, and then the finished ones, newest first.
   * For the state `"running"` or `"suspended"`, the longest running is first.
   */
  tasks(name: string, filter: TaskFilter = {}): TaskStatus[] {
    const tracker = this.#tracker(name);
    const { state, limit } = readFilter(filter);
    return tracker.tasks(state, limit);
  }

  /** Returns the current state of each dispatch, by name. */
  snapshot(): Record<string, Snapshot> {
    return snapshots(this.#trackers);
  }

  /** Returns the metrics in Prometheus's text format. */
  metrics(): string {
    return formatMetrics(this.#trackers);
  }

  /**
   * Logs one line for each dispatch at an interval, or after a number of tasks.
   * Returns a function that stops the reports. They do not keep the process alive.
   */
  report(options: ReportOptions = {}): () => void {
    if (this.#site.disposed) throw new TypeError("The monitor is disposed");
    const report = new Report(this.#trackers, this.#timeline, options);
    this.#reports.add(report);
    return () => {
      if (this.#reports.delete(report)) report.stop();
    };
  }

  /** Stops watching, reporting and serving. The dispatches keep running. */
  [Symbol.dispose](): void {
    this.#site.disposed = true;
    for (const report of this.#reports) report.stop();
    this.#reports.clear();
    for (const tracker of this.#trackers.values()) tracker.detach();
  }

  #tracker(name: string): Tracker {
    const tracker = this.#trackers.get(checkString("name", name));
    if (tracker) return tracker;
    const names = JSON.stringify([...this.#trackers.keys()]);
    return refuse("name", `one of ${names}`, name, RangeError);
  }
}
