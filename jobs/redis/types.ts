import type { AnyRedisClient } from "../../internal/redis/clients.ts";

export type {
  AnyRedisClient,
  BunRedisClient,
  NodeRedisClient,
  RedisClient,
} from "../../internal/redis/clients.ts";

/** The options of `SidekiqBroker` and `ResqueBroker`. */
export interface RedisBrokerOptions {
  /** Returns a new client at each call, such as `() => new Redis(url)`. */
  connect: () => AnyRedisClient | PromiseLike<AnyRedisClient>;
  /** A prefix for every key, before a colon. Default: none, or `"resque"` on Resque. */
  namespace?: string | undefined;
}

/** The options of `SidekiqBroker`. */
export interface SidekiqBrokerOptions extends RedisBrokerOptions {
  /**
   * The limits of the dead set. Each job that a worker adds to it trims the whole
   * set, Ruby's jobs included, so use the limits that Ruby uses.
   */
  dead?: {
    /** How many dead jobs are kept. Default: 10,000. */
    max?: number | undefined;
    /** How many milliseconds a dead job is kept. Default: 180 days. */
    ttl?: number | undefined;
  } | undefined;
}
