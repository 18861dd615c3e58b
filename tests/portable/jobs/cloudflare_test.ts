import { Jobs } from "@maxgo/dispatch/jobs";
import { CloudflareBroker, consumer } from "@maxgo/dispatch/jobs/cloudflare";
import {
  assertEquals,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import { deferred, range, settle } from "../../support/helpers.ts";
import { captureLog, ONE_STRING } from "./support.ts";

function sending() {
  const sent = [];
  const send = (...args) => Promise.resolve(sent.push(args));
  const broker = new CloudflareBroker({ default: { send } });
  return { sent, jobs: new Jobs({ broker }) };
}

/** A batch whose `decisions` list the calls on each message. */
function batchOf(bodies, attempts = 1) {
  const decisions = bodies.map(() => []);
  const messages = bodies.map((body, index) => ({
    id: `m${index}`,
    body,
    attempts,
    ack: () => decisions[index].push("ack"),
    retry: (options) => decisions[index].push(options?.delaySeconds ?? "retry"),
  }));
  return { queue: "jobs", messages, decisions };
}

describe("CloudflareBroker", () => {
  it("sends JSON, with a delay rounded up to seconds", async () => {
    using _time = new FakeTime();
    const { jobs, sent } = sending();
    const id = await jobs.enqueue("A", [1]);
    await jobs.enqueue("A", [], { delay: 1001 });
    assertEquals(sent[0], [
      { id, job: "A", args: [1], queue: "default" },
      { contentType: "json" },
    ]);
    assertEquals(sent[1][1].delaySeconds, 2);
  });

  it("carries the retry of enqueue to the consumer", async () => {
    using _log = captureLog();
    const { jobs, sent } = sending();
    const failures = [];
    const job = jobs.define("A", {
      retry: 5,
      run: () => Promise.reject(new Error("no")),
      onFailure: (_error, _args, job) => failures.push(job),
    });
    const jobId = await job.enqueue([], { retry: 0 });
    await job.enqueue([]);
    assertEquals(sent.map(([body]) => body.retry), [0, undefined]);
    await consumer(jobs)(batchOf(sent.map(([body]) => body)));
    assertEquals(failures, [{
      jobId,
      name: "A",
      queue: "default",
      attempt: 1,
    }]);
  });

  it("says that it cannot list failed jobs", () => {
    assertThrows(() => sending().jobs.failed(), TypeError, "dead_letter_queue");
  });

  it("refuses what Cloudflare would not take", async () => {
    const { jobs, sent } = sending();
    for (
      const [args, options, part] of [
        [[], { queue: "toString" }, "one with a binding (default)"],
        [[], { delay: 90_000_000 }, "at most 24 hours"],
        [["é".repeat(64_000)], {}, "127900 bytes"],
      ]
    ) {
      await assertRejects(
        () => jobs.enqueue("A", args, options),
        RangeError,
        part,
      );
    }
    assertEquals(sent, []);
    assertThrows(() => jobs.work({ default: 1 }), TypeError, "consumer(jobs)");
    assertThrows(() => new CloudflareBroker({}), TypeError, "bindings must");
    assertThrows(() => new CloudflareBroker({ a: undefined }), TypeError, ".a");
    await jobs.close();
  });
});

describe("consumer", () => {
  it("refuses bad arguments", () => {
    assertThrows(() => consumer({}), TypeError, "jobs must");
    assertThrows(() => consumer(new Jobs(), { maxGo: 0 }), RangeError, "maxGo");
  });

  it("decides each message once, by the job's rules", async () => {
    using _log = captureLog();
    const jobs = new Jobs();
    const failed = [];
    const define = (name, more) =>
      jobs.define(name, {
        run: () => Promise.reject(new Error("no")),
        onFailure: () => settle().then(() => failed.push(name)),
        ...more,
      });
    define("Good", { run() {} });
    define("Plain");
    define("Once", { retry: { times: 1, delay: 1500 } });
    define("Slow", { retry: { times: 9, delay: 1e12 } });
    define("Strict", { schema: ONE_STRING });
    const bodies = ["Good", "Plain", "Once", "Slow", "Strict", "Unknown"]
      .map((job) => ({ job, args: [1] }));
    const malformed = [null, "text", { job: "Good", args: 1 }];
    const handle = consumer(jobs);

    const first = batchOf([...bodies, ...malformed]);
    await handle(first);
    assertEquals(first.decisions.map(String), [
      ...["ack", "retry", "2", "86400", "retry", "retry"],
      ...malformed.map(() => "retry"),
    ]);
    assertEquals(failed, ["Strict"]);

    const second = batchOf(bodies, 2);
    await handle(second);
    assertEquals(second.decisions[2], ["retry"]);
    assertEquals(failed, ["Strict", "Once"]);
  });

  it("passes a job with no attempt left on, without running it", async () => {
    using log = captureLog();
    const jobs = new Jobs();
    const calls = [];
    jobs.define("A", {
      retry: 1,
      run: (_, { attempt }) => Promise.reject(calls.push(attempt)),
      onFailure: () => calls.push("onFailure"),
    });
    for (const attempts of [2, 3, 4]) {
      const batch = batchOf([{ job: "A" }], attempts);
      // Any isolate may get the next delivery.
      await consumer(jobs)(batch);
      assertEquals(batch.decisions, [["retry"]]);
    }
    assertEquals(calls, [2, "onFailure"]);
    assertEquals(log.lines, ['Job "A" (m0) failed: No attempt is left']);
  });

  it("acknowledges a failure that retry.when refuses", async () => {
    using _log = captureLog();
    const jobs = new Jobs();
    const retry = { times: 3, when: () => false };
    jobs.define("A", { retry, run: () => Promise.reject(new Error("no")) });
    const batch = batchOf([{ job: "A" }]);
    await consumer(jobs)(batch);
    assertEquals(batch.decisions, [["ack"]]);
  });

  it("logs invalid arguments that it first meets on a later delivery", async () => {
    using log = captureLog();
    const jobs = new Jobs();
    jobs.define("A", { schema: ONE_STRING, run() {} });
    await consumer(jobs)(batchOf([{ job: "A" }], 2));
    assertStringIncludes(log.lines.join(), "args[0]: not a string");
  });

  it("holds maxGo over all its batches", async () => {
    const jobs = new Jobs();
    const gate = deferred();
    const started = [];
    jobs.define("Hold", {
      run: (
        _,
        { jobId, queue },
      ) => (started.push([jobId, queue]), gate.promise),
    });
    const handle = consumer(jobs, { maxGo: 3 });
    const batches = range(2).map(() =>
      batchOf([{ job: "Hold" }, { job: "Hold" }])
    );
    const handled = Promise.all(batches.map(handle));
    await settle();
    assertEquals(started, [["m0", "jobs"], ["m1", "jobs"], ["m0", "jobs"]]);
    gate.resolve();
    await handled;
    assertEquals(
      batches.flatMap(({ decisions }) => decisions.flat()),
      ["ack", "ack", "ack", "ack"],
    );
  });
});
