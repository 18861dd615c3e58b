// Jobs with mistyped options, missing globals, and clocks that misbehave.

import { Jobs } from "@maxgo/dispatch/jobs";
import { consumer } from "@maxgo/dispatch/jobs/cloudflare";
import { ResqueBroker, SidekiqBroker } from "@maxgo/dispatch/jobs/redis";
import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import {
  deferred,
  range,
  runTimers,
  settle,
  stubWallClock,
} from "../../support/helpers.ts";
import { aborted, captureLog, listFailed } from "./support.ts";

/** Hides globals until it is disposed. */
function without(...names) {
  const originals = names.map((name) =>
    Object.getOwnPropertyDescriptor(globalThis, name)
  );
  for (const name of names) {
    Object.defineProperty(globalThis, name, {
      value: undefined,
      configurable: true,
    });
  }
  return {
    [Symbol.dispose]: () =>
      names.forEach((name, at) =>
        originals[at]
          ? Object.defineProperty(globalThis, name, originals[at])
          : delete globalThis[name]
      ),
  };
}

describe("Jobs on any host", () => {
  it("warns once of each unknown option, and goes on", async () => {
    using log = captureLog();
    let runs = 0;
    for (const _ of range(2)) {
      const connect = () => {};
      new SidekiqBroker({
        connect,
        url: 1,
        dead: { max: 1, days: 1 },
        namespace: "a",
      });
      new ResqueBroker({ connect, dead: {} });
      const jobs = new Jobs({ redis: 1 });
      consumer(jobs, { concurrency: 1 });
      const job = jobs.define("A", {
        run: () => runs++,
        retries: 1,
        timeout: 9e3,
      });
      await job.enqueue([], { cron: "* * * * *", retry: 1, queue: "default" });
      jobs.work({ default: 1 }, { lease: 1000, poll: 1 });
      await listFailed(jobs, { offset: 1 });
      await jobs.close();
    }
    assertEquals(runs, 2);
    assertEquals(
      log.lines.map((line) => line.replace(" ignores the unknown option", "")),
      [
        'SidekiqBroker "url"',
        'SidekiqBroker\'s dead "days"',
        'ResqueBroker "dead"',
        'Jobs "redis"',
        'consumer "concurrency": use "maxGo"',
        'jobs.define "retries": use "retry"',
        'jobs.enqueue "cron"',
        'jobs.work "poll"',
        'jobs.failed "offset"',
      ],
    );
  });

  it("needs no crypto or TextEncoder, and no fake time to move", async () => {
    using _time = new FakeTime();
    using _globals = without("crypto", "TextEncoder");
    const jobs = new Jobs();
    const ids = new Set();
    const job = jobs.define("A", { run: (_, { jobId }) => ids.add(jobId) });
    jobs.work({ default: 4 });
    await job.enqueue(["😀".repeat(2 ** 18 - 1)]);
    await assertRejects(() => job.enqueue(["😀".repeat(2 ** 18)]), RangeError);
    await Promise.all(range(99).map(() => job.enqueue([])));
    await jobs.close();
    assertEquals(ids.size, 100);
    for (const id of ids) assertMatch(id, /^[0-9a-f]{24}$/);
  });

  it("runs an overdue job as soon as any queue is used after a sleep", async () => {
    using time = new FakeTime();
    let slept = 0;
    using _clock = stubWallClock(() => time.now + slept);
    const jobs = new Jobs();
    const seen = [];
    const job = jobs.define("A", { run: ([label]) => seen.push(label) });
    jobs.work({ default: 1, other: 1 });
    await job.enqueue(["overdue"], { delay: 3_600_000 });
    await settle();
    slept = 7_200_000;
    await job.enqueue(["new"], { queue: "other" });
    await settle();
    assertEquals(seen.sort(), ["new", "overdue"]);
    await jobs.close();
  });

  it("runs a delayed job although the wall clock stands still", async () => {
    using time = new FakeTime();
    using _clock = stubWallClock(() => 1e12);
    const jobs = new Jobs();
    let runs = 0;
    const job = jobs.define("A", { run: () => runs++ });
    jobs.work({ default: 1 });
    for (const delay of [5, 60_000]) await job.enqueue([], { delay });
    for (const _ of range(4)) await settle(), time.next();
    await settle();
    assertEquals(runs, 2);
    await jobs.close();
  });

  // An unhandled rejection would fail the run.
  it("handles the cancellation of waiting, running and suspended jobs", async () => {
    using time = new FakeTime();
    const jobs = new Jobs();
    const failures = [];
    const job = jobs.define("A", {
      run: ([n], { signal, waitFor }) =>
        n ? aborted(signal) : waitFor(deferred().promise),
      onFailure: (error) => failures.push(error.name),
    });
    const { dispatches: { default: dispatch } } = jobs.work({ default: 3 });
    dispatch.rate = { limit: 2, interval: 1000 };
    for (const n of range(3)) await job.enqueue([n]);
    await settle();
    assertEquals(
      [...dispatch.tasks()].map(({ id, state }) =>
        dispatch.cancel(id) && state
      ),
      ["suspended", "running", "queued"],
    );
    await runTimers(time);
    assertEquals(failures, range(3).map(() => "AbortError"));
    await jobs.close();
  });
});
