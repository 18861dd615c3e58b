// Every kind of Redis client that this runtime has.

import { Redis } from "ioredis";
import { Redis as Valkey } from "iovalkey";
import { createClient } from "redis";

/** For each kind, a function that makes a new client for a URL. */
export const CLIENTS = {
  "ioredis": (url) => new Redis(url),
  "ioredis, lazy and with no offline queue": (url) =>
    new Redis(url, { lazyConnect: true, enableOfflineQueue: false }),
  "iovalkey": (url) => new Valkey(url),
  "node-redis": (url) => createClient({ url }),
  "node-redis, connected by the caller": (url) =>
    createClient({ url, socket: { reconnectStrategy: false } })
      .on("error", () => {}).connect(),
  ...globalThis.Bun && {
    "Bun": (url) => new Bun.RedisClient(url),
    "Bun, connected by the caller": async (url) => {
      const client = new Bun.RedisClient(url, { autoReconnect: false });
      await client.connect();
      return client;
    },
  },
};
