// Jobs that wait in a queue of the user's own, on Redis.

import { GroupQueue } from "@maxgo/dispatch/queues";
import { RedisStore } from "@maxgo/dispatch/stores/redis";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { captureLog, listFailed, until } from "../../portable/jobs/support.ts";
import { deferred, range } from "../../support/helpers.ts";
import { NEEDS_REDIS } from "../../support/redis.ts";
import { redisJobs } from "../../support/redis_jobs.ts";

describe("The queue form of jobs.work", NEEDS_REDIS, () => {
  it("holds one limit over two workers, and loses no job with a store", async () => {
    using log = captureLog();
    await using redis = await redisJobs("sidekiq");
    const gates = range(40).map(deferred);
    using _release = {
      [Symbol.dispose]: () => gates.forEach((gate) => gate.resolve()),
    };
    const started = [];
    let [running, peak] = [0, 0];
    const options = { name: "llm", connect: redis.connect };
    await using first = new RedisStore(options);
    await using second = new RedisStore(options);
    const workers = [first, second].map((store) => {
      const jobs = redis.jobs();
      jobs.define("A", {
        async run([n], { attempt }) {
          started.push([n, attempt]);
          peak = Math.max(peak, ++running);
          await gates[n].promise;
          running--;
        },
      });
      const queue = new GroupQueue({ maxGo: 3, store });
      return jobs.work({ default: { maxGo: 16, queue } }).dispatches.default;
    });
    const jobs = redis.jobs();
    await Promise.all(range(40).map((n) => jobs.enqueue("A", [n])));
    const isFull = (count) =>
      started.length === count && workers.every(({ length }) => length === 1);
    await until(() => isFull(3));
    assertEquals((await redis.queued()).length, 40 - 3 - 2);
    for (const done of range(20)) {
      gates[started[done][0]].resolve();
      await until(() => isFull(done + 4));
    }
    assertEquals(peak, 3);
    assert(workers.every((dispatch) => dispatch.stats().succeeded > 0));

    await first.close();
    await until(() => !workers[0].started);
    for (const gate of gates) gate.resolve();
    await until(() => started.length === 40);
    assertEquals(
      started.sort(([a], [b]) => a - b),
      range(40).map((n) => [n, 1]),
    );
    assertEquals([await listFailed(jobs), log.lines.length], [[], 1]);
  });

  it("keeps the lease of a job that waits for longer", async () => {
    await using store = await redisJobs("sidekiq");
    const jobs = store.jobs();
    const seen = [];
    const job = jobs.define("A", { run: ([label]) => seen.push(label) });
    await job.enqueue(["waited"]);
    const queue = new GroupQueue({ maxGo: 0 });
    jobs.work({ default: { queue } }, { lease: 1000 });
    await until(() => queue.length);
    // This worker would recover the job, and run it first.
    jobs.work({ default: 1 }, { lease: 300 });
    await job.enqueue(["later"], { delay: 1500 });
    await until(() => seen.length);
    assertEquals([seen, queue.length], [["later"], 1]);
  });
});
