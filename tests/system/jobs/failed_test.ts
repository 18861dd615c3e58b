// `jobs.failed()` on Redis. What it shares with memory is in the conformance cases.

import { Buffer } from "node:buffer";
import { ClosedError } from "@maxgo/dispatch";
import {
  assert,
  assertEquals,
  assertLess,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { captureLog, listFailed, until } from "../../portable/jobs/support.ts";
import { range } from "../../support/helpers.ts";
import { NEEDS_REDIS } from "../../support/redis.ts";
import { redisJobs } from "../../support/redis_jobs.ts";

const TIME = Date.UTC(2026, 0, 2, 3, 4, 5);

/** How Ruby stores a failed job, given the JSON of its arguments. */
const RUBY = {
  sidekiq: {
    entry: (args, name = "A") =>
      `{"class":"${name}","args":${args},"queue":"ruby","jid":"j","retry":2,"retry_count":2,` +
      `"error_class":"E","error_message":"no","failed_at":1.5,"retried_at":2.5,"x":1E3}`,
    add: (client, entries, score = () => TIME / 1000) =>
      client.zadd("dead", entries.flatMap((entry, n) => [score(n), entry])),
    dropOldest: (client, count) => client.zpopmin("dead", count),
    jobId: "j",
  },
  resque: {
    entry: (args, name = "A") =>
      `{"failed_at":"2026/01/02 05:04:05 +0200","payload":{"class":"${name}","args":${args},"x":1E3},` +
      `"exception":"E","error":"no","backtrace":[],"worker":"h:1:ruby","queue":"ruby"}`,
    add: (client, entries) => client.rpush("resque:failed", entries),
    dropOldest: (client, count) => client.lpop("resque:failed", count),
    jobId: undefined,
  },
};

for (
  const [engine, { entry, add, dropOldest, jobId }] of Object.entries(RUBY)
) {
  const test = (name, body) =>
    it(name, async () => {
      await using store = await redisJobs(engine);
      await body(store.jobs(), store.client, store);
    });
  const numbered = (count) => range(count).map((n) => entry(`[${1000 + n}]`));

  describe(`jobs.failed() on ${engine}`, NEEDS_REDIS, () => {
    test(
      "lists Ruby's entries, and retries their very bytes",
      async (jobs, client, store) => {
        const args = Buffer.concat([
          Buffer.from(String.raw`[2.0, 9007199254740993,[],"\u00e9é😀`),
          Buffer.from([0xff, 0xc2]),
          Buffer.from('"]'),
        ]);
        await add(client, [
          Buffer.from(entry(args.toString("latin1")), "latin1"),
        ]);
        const [{ retry, remove, ...job }] = await listFailed(jobs);
        assertEquals(job, {
          jobId,
          name: "A",
          queue: "ruby",
          args: [2, 2 ** 53, [], "éé😀\uFFFD\uFFFD"],
          error: "no",
          failedAt: new Date(TIME),
        });
        assertEquals([await retry(), await remove()], [true, false]);
        const bytes = await client.lindexBuffer(`${store.prefix}queue:ruby`, 0);
        assert(bytes.includes(args) && bytes.includes('"x":1E3'));
        assertEquals(
          bytes.toString().match(/retry_count|error|failed_at|retried_at/),
          null,
        );
        assertEquals(await client.smembers(`${store.prefix}queues`), ["ruby"]);
      },
    );

    test("survives entries that are no jobs", async (jobs, client) => {
      const texts = ["", "{", "null", "[]", entry("{}"), '{"payload":7}'];
      await add(client, [entry("[]"), ...texts, Buffer.from([0xff])], (n) => n);
      const all = await listFailed(jobs);
      assertEquals(all.pop().name, "A");
      assertEquals(all.map(({ args }) => args[0]).reverse(), [
        ...texts,
        "\uFFFD",
      ]);
      for (const job of all) {
        assertEquals(
          [job.name, await job.retry(), await job.remove()],
          ["Dispatch::Malformed", false, true],
        );
      }
      assertEquals((await listFailed(jobs)).length, 1);
    });

    test(
      "does not retry a worker's stand-in for what was no job",
      async (jobs, _client, store) => {
        using _log = captureLog();
        await store.push("{");
        const worker = jobs.work({ default: 1 });
        const job = await until(async () => (await listFailed(jobs))[0]);
        await worker.close();
        assertEquals(
          [job.name, job.args, await job.retry(), await job.remove()],
          ["Dispatch::Malformed", ["{"], false, true],
        );
      },
    );

    test(
      "reads few entries at once if they are large",
      async (jobs, client) => {
        const large = (n) => entry(`[${n},"${"x".repeat(300_000)}"]`);
        await add(client, range(12).map(large), (n) => n);
        const sent = async () =>
          Number(
            (await client.info()).match(/total_net_output_bytes:(\d+)/)[1],
          );
        const before = await sent();
        await listFailed(jobs, { limit: 1 });
        assertLess(await sent() - before, 1_000_000);
        const all = await listFailed(jobs);
        assertEquals(all.map(({ args }) => args[0]), range(12).reverse());
      },
    );

    test(
      "lists none twice while others remove the next entries",
      async (jobs, client, store) => {
        // Each is a page of its own.
        const large = (n) => entry(`[${n},"${"x".repeat(300_000)}"]`);
        await add(client, range(6).map(large), (n) => n);
        const others = await listFailed(store.jobs());
        const seen = [];
        for await (const job of jobs.failed()) {
          if (seen.push(job.args[0]) !== 2) continue;
          for (const other of others.slice(2, 4)) await other.remove();
        }
        assertEquals(seen, [5, 4, 1, 0]);
      },
    );

    test(
      "pages while entries are retried, added and dropped",
      async (jobs, client, store) => {
        // Runs of equal scores cross the ends of pages.
        await add(client, numbered(450), (n) => Math.floor(n / 70));
        const seen = [];
        for await (const job of jobs.failed()) {
          if (seen.push(job.args[0] - 1000) === 50) {
            await dropOldest(client, 10);
            await add(client, [entry('["new"]')]);
          }
          if (seen.length % 3) assert(await job.retry());
        }
        assertEquals(seen, range(450).slice(10).reverse());
        assertEquals((await store.queued("ruby")).length, 294);
        assertEquals((await listFailed(jobs, { limit: 120 })).length, 120);
      },
    );

    test(
      "retries a job once, however many ask",
      async (jobs, client, store) => {
        await add(client, numbered(1));
        const copies = await Promise.all(
          [jobs, jobs, store.jobs()].map((one) => listFailed(one)),
        );
        const results = await Promise.all(copies.map(([job]) => job.retry()));
        assertEquals([
          results.filter(Boolean).length,
          (await store.queued("ruby")).length,
        ], [1, 1]);
      },
    );

    test("keeps a job that cannot be queued", async (jobs, client, store) => {
      await add(client, numbered(1));
      await client.set(`${store.prefix}queue:ruby`, "no list");
      const [job] = await listFailed(jobs);
      await assertRejects(() => job.retry(), Error, "WRONGTYPE");
      await client.del(`${store.prefix}queue:ruby`);
      assertEquals(await job.retry(), true);
      assertStringIncludes((await store.queued("ruby"))[0], "[1000]");
    });

    test("opens no connection after close", async (jobs, client) => {
      await add(client, numbered(1));
      const [job] = await listFailed(jobs);
      await jobs.close();
      await assertRejects(() => job.remove(), ClosedError);
      assertThrows(() => jobs.failed(), ClosedError);
    });

    if (engine !== "resque") return;

    test("keeps equal entries apart", async (jobs, client) => {
      await add(client, range(250).map(() => entry("[]")));
      let count = 0;
      for await (const job of jobs.failed()) {
        assertEquals(await Promise.all([job.remove(), job.retry()]), [
          true,
          false,
        ]);
        count++;
      }
      assertEquals(count, 250);
    });

    test("reads the times of other writers", async (jobs, client) => {
      const times = [
        "2026/01/02 03:04:05 XYZ",
        "2026-01-02T03:04:05Z",
        `${new Date(TIME)}`,
        "?",
      ];
      await add(
        client,
        times.map((time) => entry("[]").replace(/2026[^"]*/, time)),
      );
      const all = await listFailed(jobs);
      assertEquals(all.map(({ failedAt }) => +failedAt), [0, TIME, TIME, TIME]);
    });
  });
}
