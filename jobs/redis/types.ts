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
  /** Goes before every key, with a colon. Default: none, or `"resque"`. */
  namespace?: string | undefined;
}
