/**
 * Jobs on Redis, in the formats of Sidekiq and Resque, so that you can share
 * queues with workers in Ruby or Go. You supply the client: ioredis, iovalkey,
 * node-redis or Bun's.
 *
 * ```ts
 * import { Jobs } from "@maxgo/dispatch/jobs";
 * import { SidekiqBroker } from "@maxgo/dispatch/jobs/redis";
 * import { Redis } from "ioredis";
 *
 * const broker = new SidekiqBroker({ connect: () => new Redis() });
 * const jobs = new Jobs({ broker }); // It connects when first used.
 * await jobs.close();
 * ```
 *
 * @module
 */

export { ResqueBroker } from "./resque_broker.ts";
export { SidekiqBroker } from "./sidekiq_broker.ts";
export type * from "./types.ts";
