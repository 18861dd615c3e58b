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

/** Any number may be asked for. But an id from a URL is easily left a string. */
const checkId = numberCheck("a number", () => true);

/**
 * Watches named dispatches, and serves their status, metrics and controls.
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

  /** Answers for the dashboard, the metrics and the API. It needs no `this`. */
  readonly fetch: (request: Request) => Promise<Response> = (request) =>
    handle(request, this.#site);

  /** Starts to watch, tasks that were added earlier too. It makes no timer. */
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
   * Gives the status of a task that is unfinished or in the history.
   *
   * @throws {RangeError} If no dispatch has that name.
   */
  status(name: string, id: number): TaskStatus | undefined {
    return this.#tracker(name).status(checkId("id", id));
  }

  /**
   * Waits for a task to end, whichever way, and gives its status. The answer is
   * `undefined` if the task is unknown, or if the monitor is disposed first.
   */
  async done(name: string, id: number): Promise<TaskStatus | undefined> {
    return await this.#tracker(name).done(checkId("id", id));
  }

  /**
   * Lists the unfinished tasks by id, then the finished ones, latest first. Of
   * the running or the suspended alone, the one that has run longest is first.
   */
  tasks(name: string, filter: TaskFilter = {}): TaskStatus[] {
    const tracker = this.#tracker(name);
    const { state, limit } = readFilter(filter);
    return tracker.tasks(state, limit);
  }

  /** Gives the state of each dispatch, by its name. */
  snapshot(): Record<string, Snapshot> {
    return snapshots(this.#trackers);
  }

  /** Gives the metrics in Prometheus's text format. */
  metrics(): string {
    return formatMetrics(this.#trackers);
  }

  /**
   * Logs a line for each dispatch now and then, until the function that it
   * returns is called. It does not keep the program alive.
   */
  report(options: ReportOptions = {}): () => void {
    if (this.#site.disposed) throw new TypeError("The monitor is disposed");
    const report = new Report(this.#trackers, this.#timeline, options);
    this.#reports.add(report);
    return () => {
      if (this.#reports.delete(report)) report.stop();
    };
  }

  /** Stops watching, reporting and serving. The dispatches run on. */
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
