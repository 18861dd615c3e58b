// Format version 1, as literal keys. What a release has stored must open in
// every later one, so these cases may be added to, but never changed.

import { createHash } from "node:crypto";
import { assertEquals, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { captureLog, until } from "../../portable/jobs/support.ts";
import { deferred } from "../../support/helpers.ts";
import { NEEDS_REDIS } from "../../support/redis.ts";
import { redisJobs } from "../../support/redis_jobs.ts";

/** Loads the keys, and gives the first `count` runs of the job "A", sorted. */
async function open(store, commands, count, options) {
  for (const command of commands) await store.client.call(...command);
  const seen = [];
  const jobs = store.jobs(options);
  jobs.define("A", {
    run: ([label], { jobId, attempt, queue }) =>
      seen.push(`${label} ${jobId} ${attempt} ${queue}`),
  });
  jobs.work({ default: 1, "a:b": 1 });
  await until(() => seen.length === count);
  await jobs.close();
  return seen.sort();
}

describe("Format version 1", NEEDS_REDIS, () => {
  it("opens what SidekiqBroker stored", async () => {
    using _log = captureLog();
    await using store = await redisJobs("sidekiq");
    const held = "app:dispatch:v1:held:js:7:0123456789ab";
    // deno-fmt-ignore
    const seen = await open(store, [
      ["LPUSH", "app:queue:default", '{"class":"A","args":["queued"],"queue":"default","jid":"j1","retry":true,"created_at":1790000000.000,"enqueued_at":1790000000.000}'],
      ["ZADD", "app:schedule", "1790000001.5", '{"class":"A","args":["scheduled"],"queue":"a:b","jid":"j2","retry":3,"created_at":1790000000.000}'],
      ["ZADD", "app:retry", "1790000020", '{"class":"A","args":["retried"],"jid":"j3","retry":true,"queue":"default","error_class":"Error","error_message":"no","retry_count":0,"failed_at":1790000001.000}'],
      ["SADD", "app:dispatch:v1:workers", "js:7:0123456789ab", "js:8:ba9876543210"],
      ["SADD", "app:processes", "js:7:0123456789ab"],
      ["HSET", held, "1:a:b", '{"class":"A","args":["held"],"queue":"a:b","jid":"j4","dispatch_crashes":1}'],
      ["HSET", held, "101:", '{"class":"A","args":["due"],"queue":"default","jid":"j5"}'],
      ["HSET", held, "2:default", '{"class":"A","args":["killer"],"jid":"j6","dispatch_crashes":4}'],
      ["SET", "app:dispatch:v1:lease:js:8:ba9876543210", "1", "PX", "600000"],
      ["HSET", "app:dispatch:v1:held:js:8:ba9876543210", "1:default", '{"class":"A","args":["alive"],"jid":"j7"}'],
    ], 5, { namespace: "app" });
    assertEquals(seen, [
      "due j5 1 default",
      "held j4 1 a:b",
      "queued j1 1 default",
      "retried j3 2 default",
      "scheduled j2 1 a:b",
    ]);
    assertStringIncludes(
      (await store.client.zrange("app:dead", 0, -1))[0],
      "killer",
    );
    assertEquals(await store.client.smembers("app:processes"), []);
    assertEquals((await store.client.keys("app:dispatch:*")).sort(), [
      "app:dispatch:v1:held:js:8:ba9876543210",
      "app:dispatch:v1:lease:js:8:ba9876543210",
      "app:dispatch:v1:workers",
    ]);
  });

  it("opens what ResqueBroker stored", async () => {
    await using store = await redisJobs("resque");
    const entry = '{"class":"A","args":["delayed"],"queue":"a:b"}';
    const digest = createHash("sha1").update(entry).digest("hex");
    // deno-fmt-ignore
    const seen = await open(store, [
      ["RPUSH", "resque:queue:default", '{"class":"A","args":["queued"],"dispatch_id":"j1","dispatch_retry":3}'],
      ["ZADD", "resque:delayed_queue_schedule", "1790000002", "1790000002"],
      ["RPUSH", "resque:delayed:1790000002", entry],
      ["SADD", `resque:timestamps:${entry}`, "delayed:1790000002"],
      ["RPUSH", `resque:dispatch:v1:delayed:1790000002:${digest}`, '"dispatch_id":"j2"'],
      ["ZADD", "resque:dispatch:v1:retry", "1790000003.25", '{"class":"A","args":["retried"],"dispatch_id":"j3","queue":"default","dispatch_attempt":3}'],
      ["SADD", "resque:dispatch:v1:workers", "js-0123456789ab:7:default"],
      ["SADD", "resque:workers", "js-0123456789ab:7:default"],
      ["HSET", "resque:dispatch:v1:held:js-0123456789ab:7:default", "1:default", '{"class":"A","args":["held"],"dispatch_id":"j4"}'],
    ], 4);
    assertEquals(seen, [
      "delayed j2 1 a:b",
      "held j4 1 default",
      "queued j1 1 default",
      "retried j3 3 default",
    ]);
    assertEquals(
      (await store.client.keys("*")).sort(),
      ["resque:queues", "resque:stat:processed"],
    );
  });

  it("is what ResqueBroker stores", async () => {
    await using store = await redisJobs("resque");
    const { client } = store;
    const gate = deferred();
    const jobs = store.jobs();
    const job = jobs.define("A", { run: () => gate.promise, retry: 2 });
    const now = await job.enqueue([1]);
    const later = await job.enqueue([2], { at: new Date(4e12 - 1) });
    jobs.work({ default: 1 });
    const [held] = await until(async () => {
      const keys = await client.keys("resque:dispatch:v1:held:*");
      return keys.length && keys;
    });
    const [id] = await client.smembers("resque:dispatch:v1:workers");
    const entry = '{"class":"A","args":[2],"queue":"default"}';
    const digest = createHash("sha1").update(entry).digest("hex");
    const found = await Promise.all([
      client.hkeys(held).then(([field]) => /^\d+:default$/.test(field)),
      client.hvals(`resque:dispatch:v1:held:${id}`),
      client.pttl(`resque:dispatch:v1:lease:${id}`).then((ttl) => ttl > 0),
      client.zrangebyscore("resque:delayed_queue_schedule", 4e9, 4e9),
      client.lrange("resque:delayed:4000000000", 0, -1),
      client.smembers(`resque:timestamps:${entry}`),
      client.lrange(`resque:dispatch:v1:delayed:4000000000:${digest}`, 0, -1),
    ]);
    gate.resolve();
    assertEquals(found, [
      true,
      [`{"class":"A","args":[1],"dispatch_id":"${now}","dispatch_retry":2}`],
      true,
      ["4000000000"],
      [entry],
      ["delayed:4000000000"],
      [`"dispatch_id":"${later}","dispatch_retry":2`],
    ]);
  });
});
