// What the tests of `RedisStore` share.

import { describe, it } from "@std/testing/bdd";
import { Redis } from "ioredis";
import { RedisStore } from "@maxgo/dispatch/stores/redis";
import { processOn } from "../../portable/stores/conformance.ts";
import { NEEDS_REDIS, startRedis } from "../../support/redis.ts";
import { startProxy } from "./proxy.ts";

export { until } from "../../portable/jobs/support.ts";

export const HOUR = 3_600_000;

/** A client for the test itself, which outlasts a restart of the server. */
export function adminOf({ url }) {
  return new Redis(url, { retryStrategy: () => 20, maxRetriesPerRequest: null })
    .on("error", () => {});
}

/** A Redis with a proxy before it. `await using` ends all that was opened on it. */
export async function setUp(redisOptions) {
  const server = await startRedis(redisOptions);
  const proxy = await startProxy(server.port);
  const admin = adminOf(server);
  const stores = [];
  const dispatches = [];
  /** Makes a store, whose `errors` are the causes that it has reported. */
  function store(options = {}) {
    const { url = server.url, client = (url) => new Redis(url), ...rest } =
      options;
    const errors = [];
    const made = new RedisStore({
      name: "test",
      connect: () => client(url),
      onError: (error) => errors.push(error),
      ...rest,
    });
    stores.push(made);
    return Object.assign(made, { errors });
  }
  return {
    server,
    proxy,
    admin,
    store,
    /** Makes a dispatch on a store of its own, which stands for a process. */
    open(limits, options) {
      const own = store(options);
      const one = processOn(own, limits, { grace: 0 });
      dispatches.push(one.dispatch);
      return { ...one, store: own, errors: own.errors };
    },
    async [Symbol.asyncDispose]() {
      await Promise.all(stores.map((one) => one.close()));
      await Promise.all(dispatches.map((one) => one.close({ timeout: 0 })));
      admin.disconnect();
      await proxy[Symbol.asyncDispose]();
      await server[Symbol.asyncDispose]();
    },
  };
}

/**
 * Like `describe`, for cases that mostly wait for leases: the first to run starts
 * them all. Each gets a `setUp` of its own.
 */
export function describeTogether(title, cases, makeSetting = setUp) {
  let outcomes;
  async function run(body) {
    await using setting = await makeSetting();
    await body(setting);
  }
  describe(title, NEEDS_REDIS, () => {
    for (const [index, name] of Object.keys(cases).entries()) {
      it(name, async () => {
        outcomes ??= Object.values(cases).map(run)
          .map((done) => done.then(() => ({}), (error) => ({ error })));
        const outcome = await outcomes[index];
        if ("error" in outcome) throw outcome.error;
      });
    }
  });
}
