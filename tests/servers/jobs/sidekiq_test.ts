import { Buffer } from "node:buffer";
import { inflateSync } from "node:zlib";
import {
  assert,
  assertEquals,
  assertGreaterOrEqual,
  assertLess,
  assertMatch,
  assertObjectMatch,
  assertStringIncludes,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { captureLog, until } from "../../portable/jobs/support.ts";
import { deferred, range } from "../../support/helpers.ts";
import { NEEDS_REDIS } from "../../support/redis.ts";
import { redisJobs } from "../../support/redis_jobs.ts";

const fail = () => Promise.reject(new RangeError("no"));

/** Has one payload fail once, and gives what is then in `retry` and `dead`. */
async function failOnce(fields, definition) {
  using _log = captureLog();
  await using store = await redisJobs("sidekiq");
  const { client } = store;
  await store.push(JSON.stringify({ class: "A", args: [], ...fields }));
  const jobs = store.jobs();
  jobs.define("A", { run: fail, ...definition });
  jobs.work({ default: 1 });
  await until(() => client.get("stat:failed"));
  const [text] = await client.zrange("retry", 0, -1);
  return {
    retry: text && JSON.parse(text),
    due: text && Number(await client.zscore("retry", text)),
    dead: (await store.dead()).map(({ payload }) => payload),
  };
}

describe("SidekiqBroker", NEEDS_REDIS, () => {
  it("writes what Sidekiq 6, 7 and 8 all read", async () => {
    await using store = await redisJobs("sidekiq");
    const jobs = store.jobs();
    const jid = await jobs.enqueue("A", [1]);
    assertMatch(
      (await store.queued())[0],
      RegExp(
        `^{"class":"A","args":\\[1],"queue":"default","jid":"${jid}","retry":true,` +
          `"created_at":\\d{10}\\.\\d+,"enqueued_at":\\d{10}\\.\\d+}$`,
      ),
    );
    assertEquals(await store.client.smembers("queues"), ["default"]);

    await jobs.define("B", { run: fail, retry: 3 })
      .enqueue([], { at: new Date(4e12) });
    const [text] = await store.client.zrangebyscore("schedule", 4e9, 4e9);
    const { retry, at, enqueued_at } = JSON.parse(text);
    assertEquals([retry, at, enqueued_at], [3, undefined, undefined]);
  });

  it("retries by Sidekiq's back-off", async () => {
    const start = Date.now() / 1000;
    const first = await failOnce({ retry: true });
    assertObjectMatch(first.retry, {
      retry_count: 0,
      error_class: "RangeError",
      error_message: "no",
      queue: "default",
    });
    assertGreaterOrEqual(first.due, start + 15);
    assertLess(first.due, first.retry.failed_at + 25);

    const stamps = { created_at: 1700000000123, failed_at: 1700000000456 };
    const later = await failOnce({ retry_count: 2, ...stamps });
    assertObjectMatch(later.retry, { retry_count: 3, ...stamps });
    assertGreaterOrEqual(later.due, start + 81 + 15);
    assertLess(later.due, later.retry.retried_at + 81 + 15 + 40);
  });

  it("follows the retry fields of a payload", async () => {
    const now = Date.now();
    for (
      const [fields, definition, expected] of [
        [{ retry: false }, { retry: 3 }, "dropped"],
        [{ retry: 0 }, { retry: 3 }, "dead"],
        [{ retry: 0, dead: false }, {}, "dropped"],
        [{ retry: true }, { retry: 0 }, "dead"],
        [{ retry: true, retry_count: 23 }, {}, "default"],
        [{ retry: true, retry_count: 24 }, {}, "dead"],
        [{ retry: 1, retry_queue: "low" }, {}, "low"],
        [{ retry_for: 600, retry_count: 30, failed_at: now }, {}, "default"],
        [{ retry_for: 60, failed_at: now - 61_000 }, {}, "dead"],
        [{ retry_for: 60, failed_at: now / 1000 - 61 }, {}, "dead"],
        [{ class: "Unknown" }, {}, "default"],
        [{ class: "Unknown", retry: false }, {}, "dead"],
      ]
    ) {
      const { retry, dead } = await failOnce(fields, definition);
      const fate = retry?.queue ?? (dead.length ? "dead" : "dropped");
      assertEquals(fate, expected, JSON.stringify(fields));
    }
  });

  it("stores a backtrace if the payload asks for one", async () => {
    const { retry } = await failOnce({ backtrace: 1 });
    const lines = inflateSync(Buffer.from(retry.error_backtrace, "base64"));
    assertEquals(JSON.parse(lines.toString()).length, 1);
  });

  it("runs Active Job's jobs under their own class", async () => {
    await using store = await redisJobs("sidekiq");
    const seen = [];
    for (
      const wrapper of [
        "ActiveJob::QueueAdapters::SidekiqAdapter::JobWrapper",
        "Sidekiq::ActiveJob::Wrapper",
      ]
    ) {
      const args = [{ job_class: "MailJob", arguments: ["ada"] }];
      await store.push(
        JSON.stringify({ class: wrapper, wrapped: "MailJob", args }),
      );
    }
    const jobs = store.jobs();
    jobs.define("MailJob", { run: (args) => seen.push(args) });
    jobs.work({ default: 1 });
    await until(() => seen.length === 2);
    assertEquals(seen, [["ada"], ["ada"]]);
  });

  it("moves a backlog of due jobs in order", async () => {
    await using store = await redisJobs("sidekiq");
    const job = (n) => `{"class":"A","args":[${n}.0],"queue":"js"}`;
    await store.client.zadd(
      "schedule",
      0,
      '{"queue":"js"}',
      ...range(250).flatMap((n) => [n, job(n)]),
    );
    using _log = captureLog();
    store.jobs().work({ js: 0 });
    await until(async () => await store.client.llen("queue:js") === 250);
    for (const [n, text] of (await store.queued("js")).reverse().entries()) {
      assertStringIncludes(text, `${job(n).slice(0, -1)},"enqueued_at":`);
    }
    assertEquals((await store.dead())[0].payload.args, ['{"queue":"js"}']);
  });

  it("trims the dead set as Sidekiq does", async () => {
    using _log = captureLog();
    await using store = await redisJobs("sidekiq");
    const { client } = store;
    const recent = Date.now() / 1000 - 20_000;
    await client.zadd("dead", [
      1,
      "old",
      ...range(10_000).flatMap((n) => [recent + n, n]),
    ]);
    const jobs = store.jobs();
    await jobs.define("A", { run: fail, retry: 0 }).enqueue([]);
    jobs.work({ default: 1 });
    await until(() => client.get("stat:failed"));
    assertEquals(await client.zcard("dead"), 10_000);
    assertEquals(await client.zrange("dead", 0, 0), ["1"]);
  });

  it("shows a worker under the keys of every version", async () => {
    await using store = await redisJobs("sidekiq");
    const { client } = store;
    const gate = deferred();
    const jobs = store.jobs();
    const jid = await jobs.define("A", { run: () => gate.promise }).enqueue([]);
    jobs.work({ default: 2, low: 3 });
    const [id] = await until(async () => {
      const ids = await client.smembers("processes");
      return await client.hget(`${ids[0]}`, "busy") === "1" && ids;
    });
    const [concurrency, ttl, ...works] = await Promise.all([
      client.hget(id, "concurrency"),
      client.ttl(id),
      client.hvals(`${id}:work`),
      client.hvals(`${id}:workers`),
    ]);
    gate.resolve();
    assertMatch(id, /^[^:]+:\d+:[0-9a-f]{12}$/);
    assert(concurrency === "5" && ttl > 0);
    for (const [work] of works) {
      assertEquals(JSON.parse(JSON.parse(work).payload).jid, jid);
    }
  });
});
