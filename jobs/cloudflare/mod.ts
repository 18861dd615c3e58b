/**
 * Jobs on Cloudflare Queues: a {@linkcode CloudflareBroker} sends them, and
 * {@linkcode consumer} runs them.
 *
 * ```ts
 * import { Jobs } from "@maxgo/dispatch/jobs";
 * import { consumer } from "@maxgo/dispatch/jobs/cloudflare";
 *
 * const jobs = new Jobs();
 * jobs.define("Greet", { run: ([name]) => console.log(`Hello, ${name}`) });
 * const handlers = { queue: consumer(jobs, { maxGo: 4 }) }; // export default
 * ```
 *
 * @module
 */

export { CloudflareBroker } from "./cloudflare_broker.ts";
export { consumer } from "./consumer.ts";
export type * from "./types.ts";
