// SidekiqBroker beside real Sidekiq.

import { assertEquals, assertLess, assertObjectMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { captureLog, until } from "../../portable/jobs/support.ts";
import { mustRun } from "../../support/commands.ts";
import { deferred } from "../../support/helpers.ts";
import { findProgram } from "../../support/programs.ts";
import { NEEDS_REDIS } from "../../support/redis.ts";
import { redisJobs } from "../../support/redis_jobs.ts";
import { fixture, start } from "./support.ts";

const sidekiq = findProgram("sidekiq");
const JOBS = fixture("sidekiq_jobs.rb");

/** Evaluates Ruby with Sidekiq's API, and gives the value. */
async function ruby(store, code) {
  const output = await mustRun(
    ["ruby", "-r", JOBS, "-e", `puts JSON.generate([begin\n${code}\nend])`],
    { env: { REDIS_URL: store.server.url } },
  );
  return JSON.parse(output.trim().split("\n").at(-1))[0];
}

function startSidekiq(store) {
  return start([sidekiq, "-r", JOBS, "-q", "ruby", "-c", "2"], {
    REDIS_URL: store.server.url,
  });
}

const options = { ...NEEDS_REDIS, ignore: NEEDS_REDIS.ignore || !sidekiq };

describe("SidekiqBroker with Ruby", options, () => {
  it("has Sidekiq run our plain, scheduled and retried jobs", async () => {
    await using store = await redisJobs("sidekiq");
    const jobs = store.jobs();
    // A job of Ruby's that fails here, so that our retry is all that Ruby sees.
    const retried = await ruby(
      store,
      `Note.set(queue: "js", retry_queue: "ruby").perform_async(2.0, 2**53 + 1)`,
    );
    jobs.define("Note", {
      run: () => Promise.reject(new Error("not here")),
      retry: { times: 1, delay: 1000 },
    });
    const worker = jobs.work({ js: 1 });
    await until(() => worker.dispatches.js.stats().failed);
    await worker.close();
    const queue = "ruby";
    const plain = await jobs.enqueue("Note", ["é", { a: [] }], { queue });
    const scheduled = await jobs.enqueue("Note", [], { queue, delay: 500 });

    await using _sidekiq = startSidekiq(store);
    await until(async () => await store.client.llen("ran") === 3, 90_000);
    assertEquals(
      new Set(await store.client.lrange("ran", 0, -1)),
      new Set([
        `["${plain}","é",{"a":[]}]`,
        `["${scheduled}"]`,
        `["${retried}",2.0,9007199254740993]`,
      ]),
    );
  });

  it("runs Sidekiq's plain, scheduled and retried jobs", async () => {
    await using store = await redisJobs("sidekiq");
    const retried = await ruby(store, `FailsInRuby.perform_async("again")`);
    {
      await using _sidekiq = startSidekiq(store);
      await until(() => store.client.zcard("retry"), 90_000);
    }
    const [plain, scheduled] = await ruby(
      store,
      `Sidekiq::RetrySet.new.each { |job| job.reschedule(Time.now) }
      js = -> { Note.set(queue: "js") }
      [js.call.perform_async("now"), js.call.perform_in(1, "later")]`,
    );
    const seen = {};
    const run = ([label], { jobId, attempt }) => seen[label] = [jobId, attempt];
    const jobs = store.jobs();
    jobs.define("Note", { run });
    jobs.define("FailsInRuby", { run });
    jobs.work({ js: 2 });
    await until(() => Object.keys(seen).length === 3);
    assertEquals(seen, {
      now: [plain, 1],
      later: [scheduled, 1],
      again: [retried, 2],
    });
  });

  it("leaves Ruby's job to its middleware, and lets Ruby move half an emoji", async () => {
    await using store = await redisJobs("sidekiq");
    const { client } = store;
    const jobs = store.jobs();
    const seen = [];
    const job = jobs.define("Note", { run: ([text]) => seen.push(text) });
    await client.zadd(
      "schedule",
      1,
      '{"class":"Vetoed","args":[],"queue":"ruby"}',
    );
    await job.enqueue(["ours"], { queue: "js", delay: 1 });
    await job.enqueue(["\ud83d"], { queue: "later", delay: 1 });
    jobs.work({ js: 1 });
    await until(() => seen.length);
    const sizes = await ruby(
      store,
      `require "sidekiq/scheduled"
      class Veto
        def call(_, job, *) = job["class"] != "Vetoed" && yield
      end
      Sidekiq.client_middleware { |chain| chain.add Veto }
      Sidekiq::Scheduled::Enq.new.enqueue_jobs
      %w[ruby later].map { |name| Sidekiq::Queue.new(name).size }`,
    );
    assertEquals(sizes, [0, 1]);
    jobs.work({ later: 1 });
    assertEquals(await until(() => seen[1]), "\ud83d");
  });

  it("shows in Sidekiq's API, and obeys its quiet and stop", async () => {
    using _log = captureLog();
    await using store = await redisJobs("sidekiq");
    const gate = deferred();
    using _release = { [Symbol.dispose]: gate.resolve };
    const jobs = store.jobs();
    const fail = () => Promise.reject(new TypeError("no"));
    await store.push("{not json");
    await store.push('{"class":"Again","args":[],"backtrace":1}');
    jobs.define("Again", { run: fail, retry: { times: 1, delay: 1e7 } });
    await jobs.define("Dies", { run: fail, retry: 0 }).enqueue([]);
    const hold = jobs.define("Hold", { run: () => gate.promise });
    const busy = await hold.enqueue([]);
    await hold.enqueue([]);
    await hold.enqueue([], { at: new Date(4e12) });
    const { dispatches } = jobs.work({ default: 1 });
    const [id] = await until(async () => {
      const ids = await store.client.smembers("processes");
      return `${await store.client.hvals(`${ids[0]}:work`)}`.includes(busy) &&
        ids;
    });

    const seen = await ruby(
      store,
      `process = Sidekiq::ProcessSet.new.first
      process.quiet!
      stats = Sidekiq::Stats.new
      {
        process: [process.identity, process.queues, process["concurrency"], process["busy"]],
        work: Sidekiq::WorkSet.new.map { |_, _, work| work["payload"]["jid"] },
        counts: [stats.processed, stats.failed, stats.enqueued],
        today: Sidekiq::Stats::History.new(2).failed.values.sum,
        latency: Sidekiq::Queue.new.latency,
        scheduled: Sidekiq::ScheduledSet.new.map { |job| job.at.to_i },
        retries: Sidekiq::RetrySet.new.map { |job| [job["error_class"], job.error_backtrace.size] },
        dead: Sidekiq::DeadSet.new.map { |job| [job.display_class, job.display_args] }.sort,
      }`,
    );
    assertObjectMatch(seen, {
      process: [id, ["default"], 1, 1],
      work: [busy],
      counts: [3, 3, 1],
      today: 3,
      scheduled: [4e9],
      retries: [["TypeError", 1]],
      dead: [["Dies", []], ["Dispatch::Malformed", ["{not json"]]],
    });
    assertLess(Math.abs(seen.latency), 120);

    await until(async () => await store.client.hget(id, "quiet") === "true");
    await ruby(store, "Sidekiq::ProcessSet.new.first.stop!");
    await until(() => dispatches.default.closed);
    gate.resolve();
    await until(async () => await store.client.scard("processes") === 0);
    assertEquals((await store.queued()).length, 1);
  });
});
