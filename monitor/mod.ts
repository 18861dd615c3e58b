/**
 * Shows what dispatches are doing, and lets an operator control them: task
 * status, log reports, Prometheus metrics, an HTTP API and a dashboard.
 *
 * ```ts
 * import { Dispatch } from "@maxgo/dispatch";
 * import { Monitor } from "@maxgo/dispatch/monitor";
 *
 * const crawl = new Dispatch(4);
 * using monitor = new Monitor({ crawl });
 * const id = crawl.enqueue(() => {}, { name: "home page" });
 * console.log(await monitor.done("crawl", id)); // { state: "succeeded", … }
 * // For the dashboard and /metrics, pass monitor.fetch to a server.
 * ```
 *
 * @module
 */

export { Monitor } from "./monitor.ts";
export type * from "./types.ts";
