// A Redis with a broker on it, for the tests of jobs.

import { Jobs } from "@maxgo/dispatch/jobs";
import { ResqueBroker, SidekiqBroker } from "@maxgo/dispatch/jobs/redis";
import { Redis } from "ioredis";
import { startRedis } from "./redis.ts";

/** Each engine's broker, and how to read its keys without the broker. */
export const ENGINES = {
  sidekiq: {
    Broker: SidekiqBroker,
    prefix: "",
    push: "LPUSH",
    dead: async (client) =>
      (await client.zrange("dead", 0, -1)).map((text) => {
        const payload = JSON.parse(text);
        return { text, payload, error: payload.error_message };
      }),
  },
  resque: {
    Broker: ResqueBroker,
    prefix: "resque:",
    push: "RPUSH",
    dead: async (client) =>
      (await client.lrange("resque:failed", 0, -1))
        .map((text) => ({ text, ...JSON.parse(text) })),
  },
};

/**
 * Starts a Redis for one engine. `jobs()` makes a `Jobs` with a broker of its
 * own, as another process would. End it all with `await using`.
 */
export async function redisJobs(engine, options) {
  const { Broker, prefix, push, dead } = ENGINES[engine];
  const server = await startRedis(options);
  const connect = () => new Redis(server.url);
  const client = new Redis(server.url, { retryStrategy: () => 20 });
  client.on("error", () => {});
  const made = [];
  return {
    server,
    client,
    connect,
    prefix,
    jobs(more) {
      made.push(new Jobs({ broker: new Broker({ connect, ...more }) }));
      return made.at(-1);
    },
    push: (text, queue = "default") =>
      client.call(push, `${prefix}queue:${queue}`, text),
    queued: (queue = "default") =>
      client.lrange(`${prefix}queue:${queue}`, 0, -1),
    dead: () => dead(client),
    async [Symbol.asyncDispose]() {
      await Promise.all(made.map((jobs) => jobs.close()));
      client.disconnect();
      await server[Symbol.asyncDispose]();
    },
  };
}
