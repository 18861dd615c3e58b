// The connection code and the brokers, with each real client.

import {
  assert,
  assertEquals,
  assertRejects,
  assertStringIncludes,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { RedisConnection } from "../../../internal/redis/connection.ts";
import { captureLog, listFailed, until } from "../../portable/jobs/support.ts";
import { deferred } from "../../support/helpers.ts";
import { NEEDS_REDIS } from "../../support/redis.ts";
import { CLIENTS } from "../../support/redis_clients.ts";
import { redisJobs } from "../../support/redis_jobs.ts";

function open(connect, options) {
  const connection = new RedisConnection(connect, options);
  connection[Symbol.dispose] = () => connection.close();
  return connection;
}

for (const [kind, makeClient] of Object.entries(CLIENTS)) {
  describe(`A client of ${kind}`, NEEDS_REDIS, () => {
    it("runs commands, scripts and subscriptions, and reports a loss", async () => {
      await using store = await redisJobs("sidekiq");
      const connect = () => makeClient(store.server.url);
      let clients = 0;
      using redis = open(() => (clients++, connect()));
      assertEquals(
        await Promise.all([redis.call("SET", "a", 1), redis.call("INCR", "a")]),
        ["OK", 2],
      );
      await assertRejects(() => redis.call("LPOP", "a"), Error, "WRONGTYPE");

      const script = "return { redis.call('GET', KEYS[1]), ARGV[1], false, 7 }";
      for (const flush of [false, true, false]) {
        const reply = await redis.eval(script, ["a"], ["é"]);
        assertEquals(reply, ["2", "é", null, 7]);
        if (flush) await store.client.script("FLUSH");
      }
      assertEquals(clients, 1);

      const [message, lost] = [deferred(), deferred()];
      using subscriber = open(connect, { onLost: lost.resolve });
      await subscriber.subscribe("news", message.resolve);
      await redis.call("PUBLISH", "news", "hello");
      assertEquals(await message.promise, "hello");
      await store.client.client("KILL", "TYPE", "pubsub");
      assertStringIncludes((await lost.promise).message, "Redis");

      const blocked = redis.call("BLPOP", "none", 0).catch((error) => error);
      await until(async () =>
        (await store.client.info("clients")).includes("blocked_clients:1")
      );
      await store.client.client("KILL", "TYPE", "normal");
      assertStringIncludes((await blocked).message, "may have taken effect");
      assertEquals([await redis.call("GET", "a"), clients], ["2", 2]);
    });

    it("fails when Redis refuses the password, is silent or is away", async () => {
      await using store = await redisJobs("sidekiq");
      const { url } = store.server;
      await store.client.acl("SETUSER", "app", "on", ">right", "+@all", "~*");
      using wrong = open(() => makeClient(url.replace("//", "//app:wrong@")));
      await assertRejects(() => wrong.call("PING"), Error, "WRONGPASS");

      using hasty = open(() => makeClient(url), { timeout: 40 });
      await assertRejects(
        () => hasty.call("BLPOP", "a", 0),
        Error,
        "no answer",
      );
      await store.server.kill();
      const error = await hasty.call("PING").catch((error) => error);
      assert(error instanceof Error && !error.sent);
    });

    it("serves the brokers", async () => {
      using log = captureLog();
      for (const engine of ["sidekiq", "resque"]) {
        await using store = await redisJobs(engine);
        const jobs = store.jobs({
          connect: () => makeClient(store.server.url),
        });
        const done = deferred();
        let runs = 0;
        const job = jobs.define("A", {
          retry: 0,
          run: (args) => runs++ ? args : Promise.reject(new Error("no")),
          onFailure: async () => (await listFailed(jobs))[0].retry(),
          onSuccess: done.resolve,
        });
        jobs.work({ default: 1 });
        await job.enqueue(["é😀"]);
        assertEquals(await done.promise, ["é😀"]);
      }
      assertEquals(log.lines, []);
    });
  });
}
