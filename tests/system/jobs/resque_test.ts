// ResqueBroker beside node-resque.

import { assertEquals, assertMatch, assertObjectMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Queue, Scheduler, Worker } from "node-resque";
import { captureLog, until } from "../../portable/jobs/support.ts";
import { deferred } from "../../support/helpers.ts";
import { NEEDS_REDIS } from "../../support/redis.ts";
import { redisJobs } from "../../support/redis_jobs.ts";

/** Connects a part of node-resque, which `await using` ends. */
async function peer(Part, store, options, jobs = {}) {
  const connection = { host: "127.0.0.1", port: store.server.port };
  const part = new Part({ connection, timeout: 20, ...options }, jobs);
  await part.connect();
  part.start?.();
  return Object.assign(part, { [Symbol.asyncDispose]: () => part.end() });
}

const fail = () => Promise.reject(new TypeError("no"));

describe("ResqueBroker with node-resque", NEEDS_REDIS, () => {
  it("has node-resque run our plain, delayed and retried jobs", async () => {
    await using store = await redisJobs("resque");
    const jobs = store.jobs();
    const job = jobs.define("Note", {
      run: fail,
      retry: { times: 1, delay: 300 },
    });
    await job.enqueue(["retried"]);
    const worker = jobs.work({ default: 1 });
    worker.dispatches.default.on("started", () => worker.quiet());
    await until(() => worker.dispatches.default.stats().failed);
    await until(() => store.client.llen("resque:queue:default"));
    await worker.close();
    await job.enqueue(["plain", { a: [] }]);
    await job.enqueue(["delayed"], { delay: 100 });

    const seen = [];
    const Note = { perform: (...args) => seen.push(args) };
    await using _scheduler = await peer(Scheduler, store);
    await using _worker = await peer(Worker, store, { queues: ["default"] }, {
      Note,
    });
    await until(() => seen.length === 3);
    assertEquals(seen, [["retried"], ["plain", { a: [] }], ["delayed"]]);
  });

  it("runs node-resque's plain, delayed and retried jobs", async () => {
    await using store = await redisJobs("resque");
    const Note = {
      plugins: ["Retry"],
      pluginOptions: { Retry: { retryLimit: 2, retryDelay: 100 } },
      perform: fail,
    };
    await using queue = await peer(Queue, store, {}, { Note });
    await queue.enqueue("default", "Note", ["retried"]);
    {
      await using _worker = await peer(Worker, store, { queues: ["default"] }, {
        Note,
      });
      await until(async () => (await queue.timestamps()).length);
    }
    await queue.enqueue("default", "Note", ["plain"]);
    await queue.enqueueIn(1000, "default", "Note", ["delayed"]);

    const seen = [];
    const jobs = store.jobs();
    jobs.define("Note", { run: ([label]) => seen.push(label) });
    jobs.work({ default: 1 });
    await until(() => seen.length === 3);
    assertEquals(seen.sort(), ["delayed", "plain", "retried"]);
    assertEquals(await queue.timestamps(), []);
    assertEquals(await store.client.keys("resque:timestamps:*"), []);
  });

  it("shows its workers and failures, which node-resque can requeue", async () => {
    using _log = captureLog();
    await using store = await redisJobs("resque");
    await using queue = await peer(Queue, store);
    const gate = deferred();
    using _release = { [Symbol.dispose]: gate.resolve };
    const jobs = store.jobs();
    let runs = 0;
    await jobs.define("Note", { run: () => runs++ ? gate.promise : fail() })
      .enqueue([1]);
    const worker = jobs.work({ default: 1, low: 1 });

    const failed = await until(async () => (await queue.failed(0, -1))[0]);
    assertObjectMatch(failed, {
      payload: { class: "Note", args: [1] },
      exception: "TypeError",
      error: "no",
      queue: "default",
    });
    assertMatch(failed.failed_at, /^\d{4}\/\d\d\/\d\d \d\d:\d\d:\d\d UTC$/);
    await queue.retryAndRemoveFailed(failed);
    await until(() => runs === 2);
    const work = await until(async () =>
      Object.values(await queue.allWorkingOn()).find((one) => one.payload)
    );
    assertEquals(work.payload.args, [1]);
    assertEquals(Object.values(await queue.workers()), ["default,low"]);
    gate.resolve();
    await worker.close();
    assertEquals(await queue.workers(), {});
    assertEquals(await queue.stats(), { processed: "2", failed: "1" });
  });
});
