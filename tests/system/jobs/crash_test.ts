// Worker processes that are killed, and a Redis that is.

import { join } from "node:path";
import { assertEquals, assertGreater, assertLessOrEqual } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { until } from "../../portable/jobs/support.ts";
import { tempFolder } from "../../support/commands.ts";
import { range } from "../../support/helpers.ts";
import { NEEDS_REDIS } from "../../support/redis.ts";
import { ENGINES, redisJobs } from "../../support/redis_jobs.ts";
import { startWorker } from "./support.ts";

/** Worker processes whose "Record" jobs note each start and each end. */
async function fleet(store, engine, config) {
  const folder = await tempFolder();
  const read = (name) =>
    Deno.readTextFileSync(join(folder.path, name)).split("\n").slice(0, -1);
  await Deno.writeTextFile(join(folder.path, "finished"), "");
  const env = {
    ENGINE: engine,
    REDIS_URL: store.server.url,
    LEDGER: folder.path,
  };
  const workers = [];
  return {
    start: () =>
      workers[workers.push(startWorker(folder, config, { env })) - 1],
    starts: () => read("started"),
    runs: () => read("finished"),
    async [Symbol.asyncDispose]() {
      for (const worker of workers) await worker[Symbol.asyncDispose]();
      await folder[Symbol.asyncDispose]();
    },
  };
}

for (const [engine, { Broker }] of Object.entries(ENGINES)) {
  describe(Broker.name, NEEDS_REDIS, () => {
    it("runs all of 10,000 jobs while workers and Redis are killed", async () => {
      const [total, maxGo, kills] = [10_000, 10, 8];
      await using store = await redisJobs(engine, { durable: true });
      const config = { queues: { default: maxGo }, lease: 3000 };
      await using workers = await fleet(store, engine, config);
      const jobs = store.jobs();
      await Promise.all(
        range(total).map((n) =>
          jobs.enqueue("Record", [n, 15], { delay: n % 10 ? 0 : n / 2 })
        ),
      );

      const three = range(3).map(workers.start);
      for (const round of range(kills)) {
        await until(() => workers.runs().length > 1000 * (round + 1), 120_000);
        const victim = three[round % 3];
        await victim.ready();
        victim.signal("SIGKILL");
        await victim.exit;
        three[round % 3] = workers.start();
        if (round !== 3) continue;
        await store.server.kill();
        await store.server.start();
      }

      await until(async () => {
        const left = await store.client.keys("*dispatch:v1:held:*");
        return !left.length && new Set(workers.runs()).size === total;
      }, 120_000);
      const runs = workers.runs();
      const restarts = workers.starts().length - total;
      console.log(
        `${engine}: ${restarts} second starts, ${
          runs.length - total
        } second ends`,
      );
      assertEquals(new Set(runs), new Set(range(total).map(String)));
      assertGreater(restarts, 0);
      // A worker holds a job for each slot, and one whose end is on its way.
      assertLessOrEqual(restarts, (kills + 3) * 2 * maxGo);
      assertEquals(await store.dead(), []);
      assertEquals(
        await store.client.get(`${store.prefix}stat:processed`),
        `${total}`,
      );
    });

    it("gives up a job that kills its workers, but not those beside it", async () => {
      await using store = await redisJobs(engine);
      const config = { queues: { default: 5 }, lease: 1000 };
      await using workers = await fleet(store, engine, config);
      const jobs = store.jobs();
      await jobs.enqueue("Record", [0, 200]);
      await jobs.enqueue("Crash", []);
      await jobs.enqueue("Record", [1, 200]);

      let worker = workers.start();
      let deaths = 0;
      const [dead] = await until(async () => {
        if (worker.ended) [deaths, worker] = [deaths + 1, workers.start()];
        const dead = await store.dead();
        return dead.length && new Set(workers.runs()).size === 2 && dead;
      }, 120_000);
      assertEquals(
        [dead.payload.class, dead.error, deaths],
        ["Crash", "5 workers died while they ran this job", 5],
      );
    });
  });
}
