// What both brokers on Redis do alike.

import { Buffer } from "node:buffer";
import { once } from "node:events";
import { connect as dial, createServer } from "node:net";
import {
  assert,
  assertEquals,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Redis } from "ioredis";
import { conformance } from "../../portable/jobs/conformance.ts";
import { captureLog, ONE_STRING, until } from "../../portable/jobs/support.ts";
import { deferred, range } from "../../support/helpers.ts";
import { NEEDS_REDIS } from "../../support/redis.ts";
import { ENGINES, redisJobs } from "../../support/redis_jobs.ts";

/** A relay to Redis that cuts the line in place of the first reply with `word`. */
async function lossyRelay(port, word) {
  const relay = { cuts: 0 };
  const server = createServer((client) => {
    const redis = dial(port, "127.0.0.1");
    const hangUp = () => [client, redis].forEach((socket) => socket.destroy());
    client.on("data", (chunk) => redis.write(chunk));
    redis.on("data", (chunk) => {
      if (relay.cuts || !chunk.includes(word)) return client.write(chunk);
      relay.cuts++;
      hangUp();
    });
    for (const socket of [client, redis]) {
      socket.on("error", hangUp).on("close", hangUp);
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  return Object.assign(relay, {
    connect: () => new Redis(server.address().port, "127.0.0.1"),
    [Symbol.dispose]: () => server.close(),
  });
}

for (const [engine, { Broker }] of Object.entries(ENGINES)) {
  const test = (name, body, options) =>
    it(name, async () => {
      using log = captureLog();
      await using store = await redisJobs(engine, options);
      await body(store.jobs(), store, log.lines);
    });
  const countDead = (store, count) =>
    until(async () => {
      const dead = await store.dead();
      return dead.length === count && dead;
    });

  describe(Broker.name, NEEDS_REDIS, () => {
    conformance(() => redisJobs(engine));

    test("refuses bad options and bad clients", async (_, store) => {
      assertThrows(() => new Broker({}), TypeError, "connect must");
      assertThrows(() => store.jobs({ namespace: 1 }), TypeError, "namespace");
      const shared = store.connect();
      await store.jobs({ connect: () => shared }).enqueue("A", []);
      for (
        const [connect, part] of [
          [() => ({}), "an ioredis client"],
          [() => shared, "a new client each time"],
          [() => new Redis(store.server.url, { keyPrefix: "a" }), "keyPrefix"],
        ]
      ) {
        const jobs = store.jobs({ connect });
        await assertRejects(() => jobs.enqueue("A", []), TypeError, part);
      }
    });

    test("works with a client's other settings", async (_, store) => {
      for (
        const options of [
          { lazyConnect: true },
          { enableOfflineQueue: false },
          { protocol: 2, stringNumbers: true, enableAutoPipelining: true },
          { db: 3, retryStrategy: () => null },
        ]
      ) {
        const done = deferred();
        const connect = () => new Redis(store.server.url, options);
        const jobs = store.jobs({ connect });
        jobs.work({ default: 1 });
        await jobs.define("A", { run: done.resolve }).enqueue([1]);
        assertEquals(await done.promise, [1]);
        await jobs.close();
      }
    });

    test("keeps to its namespace, and leaves only counts", async (_, store) => {
      const jobs = store.jobs({ namespace: "app" });
      const seen = deferred();
      const job = jobs.define("A", {
        run: () => store.client.keys("*"),
        onSuccess: seen.resolve,
      });
      jobs.work({ default: 1 });
      await job.enqueue([], { delay: 1 });
      assert((await seen.promise).every((key) => key.startsWith("app:")));
      await jobs.close();
      const left = await store.client.keys("*");
      assertEquals(left.filter((key) => !key.startsWith("app:stat:")), [
        "app:queues",
      ]);
      assertEquals(await store.client.get("app:stat:processed"), "1");
    });

    test(
      "keeps malformed payloads whole, with the cause",
      async (jobs, store) => {
        const texts = [
          "{oops",
          "",
          "42",
          "null",
          '{"args":[]}',
          '{"class":"A","args":{}}',
        ];
        for (const text of texts) await store.push(text);
        await store.push(Buffer.from([0x7b, 0xff]));
        const done = deferred();
        await jobs.define("A", { run: done.resolve }).enqueue([]);
        jobs.work({ default: 2 });
        await done.promise;
        const dead = await countDead(store, 7);
        assertEquals(
          dead.map(({ payload }) => payload.args.join()).sort(),
          [...texts, "{\uFFFD,7bff"].sort(),
        );
        assert(dead.every(({ error }) => /JSON|class|args/.test(error)));
      },
    );

    test(
      "keeps invalid arguments whole, with the cause",
      async (jobs, store) => {
        const fields =
          '"class":"A","args":[2.0,9007199254740993],"retry":false';
        await store.push(`{${fields}}`);
        jobs.define("A", { schema: ONE_STRING, run() {} });
        jobs.work({ default: 1 });
        const [{ text, error }] = await countDead(store, 1);
        assertStringIncludes(text, fields);
        assertStringIncludes(error, "args[0]: not a string");
      },
    );

    test(
      "keeps the bytes of a payload through retries",
      async (jobs, store) => {
        const fields = String
          .raw`"class":"A","args":[2.0,9007199254740993,[],{},"\u00e9"],"x":1E3`;
        await store.push(`{${fields}}`);
        const ids = new Set();
        jobs.define("A", {
          retry: { times: 2, delay: 0 },
          run: (_, { jobId }) =>
            Promise.reject(`half \ud800 of ${ids.add(jobId).size}`),
        });
        jobs.work({ default: 1 });
        const [{ text, error }] = await countDead(store, 1);
        assertStringIncludes(text, fields);
        assertEquals(error, "half \uFFFD of 1");
        assertEquals(await store.client.get(`${store.prefix}stat:failed`), "3");
      },
    );

    test("renews the lease of a long job", async (jobs) => {
      const gate = deferred();
      let runs = 0;
      jobs.define("Long", { run: () => (runs++, gate.promise) });
      await jobs.enqueue("Long", []);
      jobs.work({ default: 1 }, { lease: 1500 });
      await until(() => runs);
      jobs.work({ default: 1 }, { lease: 1500 });
      const later = jobs.define("Later", { run: gate.resolve });
      await later.enqueue([], { delay: 2500 });
      await gate.promise;
      assertEquals(runs, 1);
    });

    test(
      "finds a job whose delivery was lost on the way",
      async (jobs, store) => {
        using relay = await lossyRelay(store.server.port, "needle");
        await jobs.enqueue("A", ["needle"]);
        const done = deferred();
        const other = store.jobs({ connect: relay.connect });
        other.define("A", { run: done.resolve });
        other.work({ default: 1 });
        assertEquals([await done.promise, relay.cuts], [["needle"], 1]);
        await other.close();
      },
    );

    test("rides out a restart of Redis", async (jobs, store) => {
      const gate = deferred();
      const seen = [];
      const job = jobs.define("A", {
        run: ([n]) => (seen.push(n), gate.promise),
      });
      jobs.work({ default: 2 }, { lease: 1000 });
      await job.enqueue([1]);
      await until(() => seen.length);
      await store.server.kill();
      gate.resolve();
      await assertRejects(() => job.enqueue([2]), Error, "Redis");
      await assertRejects(() => job.enqueue([2]), Error, "Cannot reach Redis");
      await store.server.start();
      await job.enqueue([3]);
      const key = `${store.prefix}stat:processed`;
      await until(async () => await store.client.get(key) === "2");
      assertEquals(seen, [1, 3]);
    }, { durable: true });

    test(
      "ignores the word of a worker whose job was recovered",
      async (jobs, store, log) => {
        const gate = deferred();
        let runs = 0;
        jobs.define("A", {
          retry: 0,
          run: () => runs++ ? undefined : gate.promise,
          onFailure: () => log.push("onFailure"),
        });
        await jobs.enqueue("A", []);
        jobs.work({ default: 1 });
        await until(() => runs);
        const [lease] = await store.client.keys("*dispatch:v1:lease:*");
        jobs.work({ default: 1 }, { lease: 300 });
        await until(async () => (await store.client.del(lease), runs === 2));
        gate.reject(new Error("too late"));
        await until(() => log.length);
        assertStringIncludes(log.join(), "Its result is lost");
        await jobs.close();
        assertEquals(await store.dead(), []);
        assertEquals(
          await store.client.get(`${store.prefix}stat:processed`),
          "1",
        );
      },
    );

    test("fails one step, not its neighbours", async (jobs, store) => {
      await store.client.set(`${store.prefix}queue:broken`, "no list");
      const [bad, good] = await Promise.allSettled(
        ["broken", "default"].map((queue) => jobs.enqueue("A", [], { queue })),
      );
      assertStringIncludes(bad.reason.message, "WRONGTYPE");
      assertStringIncludes((await store.queued())[0], good.value);
    });

    test("drains a Redis that is out of memory", async (jobs, store) => {
      let runs = 0;
      const job = jobs.define("A", { run: () => runs++ });
      await Promise.all(range(20).map(() => job.enqueue([])));
      await store.client.config("SET", "maxmemory", "1");
      await assertRejects(() => job.enqueue([]), Error, "OOM");
      jobs.work({ default: 2 });
      await until(() => runs === 20);
      await jobs.close();
      assertEquals(await store.client.keys("*dispatch:*"), []);
    });

    // This takes seconds, and the engines share the code.
    if (engine !== "sidekiq") return;

    test(
      "bounds enqueue and close while Redis is frozen",
      async (jobs, store, log) => {
        const worker = jobs.work({ default: 1 });
        await jobs.enqueue("A", [], { queue: "other" });
        const hasty = store.jobs({
          connect: () => new Redis(store.server.url, { commandTimeout: 2000 }),
        });
        await hasty.enqueue("A", [], { queue: "other" });
        store.server.signal("SIGSTOP");
        await Promise.all([
          assertRejects(
            () => jobs.enqueue("A", []),
            Error,
            "no answer within 8",
          ),
          assertRejects(
            () => hasty.enqueue("A", []),
            Error,
            "may have taken effect",
          ),
          worker.close(),
        ]);
        assert(log.some((line) => line.includes("could not sign off")));
      },
    );
  });
}
