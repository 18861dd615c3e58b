// Jobs that wait in a queue of the user's own, on Redis.

import { GroupQueue } from "@maxgo/dispatch/queues";
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { until } from "../../portable/jobs/support.ts";
import { NEEDS_REDIS } from "../../support/redis.ts";
import { redisJobs } from "../../support/redis_jobs.ts";

describe("The queue form of jobs.work", NEEDS_REDIS, () => {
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
