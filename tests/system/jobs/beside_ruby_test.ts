// What a worker must and must not do on a Redis that it shares with Ruby.

import {
  assert,
  assertEquals,
  assertGreater,
  assertLess,
  assertLessOrEqual,
  assertNotMatch,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { captureLog, until } from "../../portable/jobs/support.ts";
import { deferred, range, stubWallClock } from "../../support/helpers.ts";
import { NEEDS_REDIS } from "../../support/redis.ts";
import { redisJobs } from "../../support/redis_jobs.ts";

const BOTH = ["sidekiq", "resque"];
const fail = () => Promise.reject(new Error("no"));
const payload = (n, queue) => JSON.stringify({ class: "A", args: [n], queue });

function test(engines, name, body) {
  for (const engine of [engines].flat()) {
    it(`${name} (${engine})`, async () => {
      using log = captureLog();
      await using store = await redisJobs(engine);
      await body({
        ...store,
        engine,
        jobs: store.jobs(),
        store,
        log: log.lines,
      });
    });
  }
}

/** Defines the job "A", and returns the list of the first arguments of its runs. */
function record(jobs, more) {
  const seen = [];
  jobs.define("A", { run: ([first]) => seen.push(first), ...more });
  return seen;
}

/** Stores delayed jobs as resque-scheduler does. */
async function delay(client, second, entries) {
  await client.rpush(`resque:delayed:${second}`, entries);
  await client.zadd("resque:delayed_queue_schedule", second, second);
}

async function stat(client, pattern) {
  return Number((await client.info("everything")).match(pattern)?.[1] ?? 0);
}
const scriptCalls = (client) => stat(client, /cmdstat_evalsha:calls=(\d+)/);

/** Waits until the workers have run the script `count` more times. */
async function moreCalls(client, count) {
  const before = await scriptCalls(client);
  await until(async () => await scriptCalls(client) >= before + count);
}

describe("Due jobs", NEEDS_REDIS, () => {
  test("sidekiq", "stay if they are Ruby's", async ({ jobs, client }) => {
    // Many share a score, and some only mention our queue.
    const rubys = range(5000).map((
      n,
    ) => [n >> 8, payload({ n, queue: "js" }, "ruby")]);
    rubys.push([1, "{"], [1, "[]"], [1, payload("no queue")]);
    for (const key of ["schedule", "retry"]) {
      await client.zadd(key, rubys.flat());
      await client.zadd(key, 9, payload(`among ${key}`, "js"));
      await client.zadd(
        key,
        99,
        `{"class": "A", "args": ["${key}"], "queue": "\\u006as"}`,
      );
    }
    const seen = record(jobs);
    jobs.work({ js: 1 });
    await until(() => seen.length === 4);
    await jobs.enqueue("A", ["new"], { queue: "js", delay: 1 });
    await until(() => seen.includes("new"));
    assertEquals(await client.keys("queue:*"), []);
    assertEquals(
      await Promise.all(
        ["schedule", "retry", "dead"].map((key) => client.zcard(key)),
      ),
      [rubys.length, rubys.length, 0],
    );
  });

  test(
    "resque",
    "stay if they are Ruby's",
    async ({ jobs, client, queued }) => {
      const rubys = [
        ...range(2500).map((n) => payload(n, "ruby")),
        payload(0),
        "{",
      ];
      await delay(client, 1, [
        payload("first", "js"),
        ...rubys,
        payload("last", "js"),
      ]);
      for (const second of range(30)) {
        await delay(client, 2 + second, rubys.slice(-3));
      }
      await delay(
        client,
        40,
        range(150).map((n) => payload(n, "js")),
      );
      const seen = record(jobs);
      const id = await jobs.enqueue("A", [], { queue: "ruby", delay: 1 });
      jobs.work({ js: 1 });
      await until(async () =>
        seen.length === 152 && (await queued("ruby")).length
      );
      assertEquals(seen, ["first", "last", ...range(150)]);
      assertEquals(
        (await queued("ruby")).map((text) => JSON.parse(text).dispatch_id),
        [id],
      );
      assertEquals(await client.lrange("resque:delayed:1", 0, -1), rubys);
      assertEquals(await client.zcard("resque:delayed_queue_schedule"), 31);
      assertEquals(await client.llen("resque:failed"), 0);
    },
  );

  test(
    "resque",
    "stay while resque-scheduler has its lock",
    async ({ jobs, client }) => {
      const lock = "resque:resque:resque_scheduler_master_lock";
      await client.set(lock, "host:1");
      await delay(client, 1, [payload("delayed", "js")]);
      await client.zadd("resque:dispatch:v1:retry", 2, payload("retry", "js"));
      const seen = record(jobs);
      jobs.work({ js: 1 });
      await until(() => seen.length);
      assertEquals([seen, await client.llen("resque:delayed:1")], [
        ["retry"],
        1,
      ]);
      await client.del(lock);
      await until(() => seen.includes("delayed"));
    },
  );
});

describe("Half a surrogate pair", NEEDS_REDIS, () => {
  const half = "hi 😀".slice(0, 4);
  const exact = { [half]: ["\ude00", "\\ud83d", "\\\ud83d", "😀"] };
  const assertWhole = (text) =>
    JSON.parse(text, (key, value) => {
      assertNotMatch(`${key} ${typeof value === "string" && value}`, /\p{Cs}/u);
      return value;
    });

  test(
    BOTH,
    "is replaced for Ruby, and exact for us",
    async ({ jobs, queued, dead }) => {
      const seen = [];
      const job = jobs.define("A", {
        retry: { times: 1, delay: 0 },
        run: ([first]) => (seen.push(first), fail()),
      });
      await job.enqueue([exact]);
      await job.enqueue([exact], { delay: 1 });
      const [text] = await queued();
      assertWhole(text);
      assertEquals(JSON.parse(text).args, [
        { "hi \uFFFD": ["\uFFFD", "\\ud83d", "\\\uFFFD", "😀"] },
      ]);
      jobs.work({ default: 1 });
      await until(async () => (await dead()).length === 2);
      assertEquals(seen, range(4).map(() => exact));
      for (const { text } of await dead()) assertWhole(text);
      for await (const { args } of jobs.failed()) assertEquals(args, [exact]);
    },
  );

  test(
    "sidekiq",
    "is replaced in what an older release stored",
    async ({ jobs, client }) => {
      await client.zadd("schedule", 1, payload(half, "js"));
      const seen = [];
      jobs.define("A", { run: ([first]) => (seen.push(first), fail()) });
      jobs.work({ js: 1 });
      assertWhole(
        await until(async () => (await client.zrange("retry", 0, 0))[0]),
      );
      assertEquals(seen, [half]);
    },
  );

  test(
    "sidekiq",
    "yields to arguments that Ruby has changed",
    async ({ jobs, push }) => {
      const dispatch_args = JSON.stringify([half]);
      await push(
        JSON.stringify({ class: "A", args: ["changed"], dispatch_args }),
      );
      const seen = record(jobs);
      jobs.work({ default: 1 });
      assertEquals(await until(() => seen[0]), "changed");
    },
  );
});

describe("A worker beside Ruby", NEEDS_REDIS, () => {
  test(
    "sidekiq",
    "keeps as many dead jobs as `dead` says",
    async ({ store, client }) => {
      assertThrows(
        () => store.jobs({ dead: { max: -1 } }),
        RangeError,
        "dead.max",
      );
      assertThrows(
        () => store.jobs({ dead: { ttl: "1" } }),
        TypeError,
        "dead.ttl",
      );
      const recent = Date.now() / 1000 - 100;
      await client.zadd("dead", [
        1,
        "old",
        ...range(10_500).flatMap((n) => [recent, n]),
      ]);
      for (
        const [dead, left] of [
          [{ max: Infinity, ttl: Infinity }, 10_502],
          [{ max: 50_000 }, 10_502],
          [{ max: 20, ttl: undefined }, 20],
          [{ ttl: 50_000 }, 4],
        ]
      ) {
        const jobs = store.jobs({ dead });
        const failed = deferred();
        jobs.define("A", { run: fail, retry: 0, onFailure: failed.resolve });
        await jobs.enqueue("A", []);
        jobs.work({ default: 1 });
        await failed.promise;
        await jobs.close();
        assertEquals(await client.zcard("dead"), left);
      }
    },
  );

  test(BOTH, "stores the `retry` of enqueue", async ({ jobs, queued }) => {
    await jobs.enqueue("RubyClass", [], { retry: 0 });
    const { retry, dispatch_retry } = JSON.parse((await queued())[0]);
    assertEquals(retry ?? dispatch_retry, 0);
  });

  test(
    "resque",
    "runs an Active Job under its own class",
    async ({ jobs, push }) => {
      await push(JSON.stringify({
        class: "ActiveJob::QueueAdapters::ResqueAdapter::JobWrapper",
        args: [{ job_class: "A", arguments: ["cat.png"] }],
      }));
      const seen = record(jobs);
      jobs.work({ default: 1 });
      assertEquals(await until(() => seen[0]), "cat.png");
    },
  );

  test(
    "resque",
    "takes nothing while all workers are paused",
    async ({ jobs, client }) => {
      await client.set("resque:pause-all-workers", " True\n");
      const seen = record(jobs);
      await jobs.enqueue("A", [1]);
      jobs.work({ default: 1 });
      await moreCalls(client, 2);
      assertEquals([seen, await client.llen("resque:queue:default")], [[], 1]);
      // A wait on the queue would return at once, again and again.
      assertEquals(await stat(client, /cmdstat_blmove:calls=(\d+)/), 0);
      await client.set("resque:pause-all-workers", "false");
      await until(() => seen.length);
    },
  );

  test(
    BOTH,
    "stamps its heartbeat with Redis's time",
    async ({ jobs, client, engine }) => {
      const { now } = Date;
      using _clock = stubWallClock(() => now() - 360_000);
      jobs.work({ default: 1 });
      const beat = await until(async () =>
        engine === "resque"
          ? Date.parse((await client.hvals("resque:workers:heartbeat"))[0])
          : 1000 *
            await client.hget(
              `${await client.srandmember("processes")}`,
              "beat",
            )
      );
      assertLess(Math.abs(beat - now()), 60_000);
    },
  );

  test(BOTH, "logs a late success as lost", async ({ jobs, client, log }) => {
    const gate = deferred();
    let runs = 0;
    const successes = [];
    await jobs.define("A", {
      run: () => runs++ ? "second" : gate.promise,
      onSuccess: (result) => successes.push(result),
    }).enqueue([]);
    jobs.work({ default: 1 });
    await until(() => runs);
    const [lease] = await client.keys("*dispatch:v1:lease:*");
    jobs.work({ default: 1 }, { lease: 300 });
    await until(async () => (await client.del(lease), successes.length));
    gate.resolve("late");
    await until(() => log.length);
    assertStringIncludes(log[0], "Its result is lost");
    assertEquals(successes, ["second"]);
  });

  test(
    BOTH,
    "shows big jobs shortened, and only once",
    async ({ jobs, client, engine }) => {
      const gates = range(4).map(deferred);
      using _release = {
        [Symbol.dispose]: () => gates.forEach((gate) => gate.resolve()),
      };
      const job = jobs.define("A", { run: ([n]) => gates[n].promise });
      const shown = async () => {
        if (engine === "sidekiq") {
          return await client.hvals(
            `${await client.srandmember("processes")}:work`,
          );
        }
        const id = await client.srandmember("resque:workers");
        return [await client.get(`resque:worker:${id}`) ?? ""];
      };
      const big = await job.enqueue([0, "😀".repeat(200_000)]);
      jobs.work({ default: 4 }, { lease: 600 });
      const [text] = await until(async () =>
        `${await shown()}`.includes(big) && shown()
      );
      assertLess(text.length, 1000);
      assertNotMatch(text, /\\ud83d/);

      const monitor = await client.monitor();
      using _monitor = { [Symbol.dispose]: () => monitor.disconnect() };
      const commands = [];
      monitor.on("monitor", (_, args) => commands.push(args.join(" ")));
      await job.enqueue([1]);
      await until(() =>
        commands.some((line) =>
          /^SADD \S*(processes|resque:workers) /.test(line)
        )
      );
      assert(!commands.some((line) => line.includes(big)));
      gates[0].resolve();
      await until(async () => !`${await shown()}`.includes(big));
      assertEquals((await shown()).length, 1);
    },
  );

  it("sends under one command a second when idle, and still starts jobs", async () => {
    await using sidekiq = await redisJobs("sidekiq");
    await using resque = await redisJobs("resque");
    const { now } = Date;
    let ahead = 0;
    using _clock = stubWallClock(() => now() + ahead);
    await Promise.all(
      [sidekiq, resque].map(async ({ jobs: make, client, prefix }) => {
        const jobs = make();
        const seen = record(jobs);
        jobs.work({ default: 1, a: 1, b: 1 }, { lease: 300 });
        await until(async () =>
          await stat(client, /blocked_clients:(\d+)/) === 3
        );
        await moreCalls(client, 2);
        ahead = 10_000;
        const lease = (await client.keys("*:lease:*"))[0];
        // The lease of an idle worker is renewed every 1.5 s, and runs down meanwhile.
        await until(async () => await client.pttl(lease) < 4000);
        const monitor = await client.monitor();
        const times = [];
        monitor.on("monitor", (time, _, source) => {
          if (source !== "lua") times.push(Number(time));
        });
        await until(() => times.length >= 2).finally(() =>
          monitor.disconnect()
        );
        assertGreater(times[1] - times[0], 1);

        // A job puts it under its short lease again.
        const left = deferred();
        jobs.define("Lease", {
          run: () => client.pttl(lease).then(left.resolve),
        });
        await client.rpush(`${prefix}queue:a`, '{"class":"Lease","args":[]}');
        assertLessOrEqual(await left.promise, 300);
        await jobs.enqueue("A", [1], { delay: 1 });
        await until(() => seen.length);
      }),
    );
  });
});
