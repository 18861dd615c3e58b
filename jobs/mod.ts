/**
 * Durable jobs. A job is a name and JSON arguments, so unlike a task it can
 * survive a restart and run on another machine.
 *
 * The same definitions run in memory, on Redis beside Sidekiq or Resque
 * (`@maxgo/dispatch/jobs/redis`), and on Cloudflare Queues
 * (`@maxgo/dispatch/jobs/cloudflare`).
 *
 * ```ts
 * import { Jobs } from "@maxgo/dispatch/jobs";
 *
 * const jobs = new Jobs();
 * const greet = jobs.define("Greet", {
 *   run: ([name]: [string]) => console.log(`Hello, ${name}`),
 *   retry: 3,
 * });
 * jobs.work({ default: 4 });
 * await greet.enqueue(["Ada"]);
 * ```
 *
 * @module
 */

export type * from "./broker.ts";
export { Jobs } from "./jobs.ts";
export { MemoryBroker } from "./memory_broker.ts";
export type { StandardSchemaV1 } from "./schema.ts";
export type * from "./types.ts";
