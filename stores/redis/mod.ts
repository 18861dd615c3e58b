/**
 * Limits that hold for many processes, kept in Redis.
 *
 * ```ts ignore
 * import { GroupQueue } from "@maxgo/dispatch";
 * import { RedisStore } from "@maxgo/dispatch/stores/redis";
 * import { Redis } from "ioredis";
 *
 * const store = new RedisStore({ name: "api", connect: () => new Redis() });
 * const queue = new GroupQueue({ rate: { limit: 10, interval: 1000 }, store });
 * ```
 *
 * @module
 */

export type {
  AnyRedisClient,
  BunRedisClient,
  NodeRedisClient,
  RedisClient,
} from "../../internal/redis/clients.ts";
export type { StoreOptions } from "../session.ts";
export { RedisStore, type RedisStoreOptions } from "./redis_store.ts";
