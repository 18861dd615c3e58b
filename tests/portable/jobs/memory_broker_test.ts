import { Jobs, MemoryBroker } from "@maxgo/dispatch/jobs";
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import { advance, deferred, range } from "../../support/helpers.ts";
import { conformance } from "./conformance.ts";
import { aborted, captureLog, listFailed } from "./support.ts";

describe("MemoryBroker", () => {
  conformance(() => {
    const broker = new MemoryBroker();
    const made = [];
    return {
      jobs: () => made[made.push(new Jobs({ broker })) - 1],
      [Symbol.asyncDispose]: () =>
        Promise.all(made.map((jobs) => jobs.close())),
    };
  });

  it("obeys fake timers beyond 2^31 ms, and then holds none", async () => {
    using time = new FakeTime();
    const jobs = new Jobs();
    let runs = 0;
    jobs.work({ default: 1 });
    await jobs.define("Late", { run: () => runs++ })
      .enqueue([], { delay: 2 ** 32 });
    await advance(time, 2 ** 32 - 1);
    assertEquals(runs, 0);
    await advance(time, 1);
    assertEquals([runs, time.next()], [1, false]);
    await jobs.close();
  });

  it("lets timers run beside an endless chain of jobs", async () => {
    const jobs = new Jobs();
    const done = deferred();
    let ticked = false;
    const link = jobs.define("Link", {
      run: ([n]) =>
        ticked || n > 1e5 ? done.resolve(ticked) : link.enqueue([n + 1]),
    });
    setTimeout(() => ticked = true, 0);
    jobs.work({ default: 1 });
    await link.enqueue([0]);
    assertEquals(await done.promise, true);
    await jobs.close();
  });

  it("runs its due jobs before jobs.close() resolves", async () => {
    using log = captureLog();
    // Each number of turns finds the worker at another point of its fetch.
    for (const turns of range(12)) {
      const jobs = new Jobs();
      const ran = [];
      let running = 0;
      let peak = 0;
      const job = jobs.define("A", {
        async run([n]) {
          peak = Math.max(peak, ++running);
          ran.push(await n);
          running--;
        },
      });
      jobs.work({ default: 2 });
      for (const n of range(20)) job.enqueue([n]);
      for (const _ of range(turns)) await null;
      await jobs.close();
      assertEquals([ran, peak], [range(20), 2]);
    }
    assertEquals(log.lines, []);
  });

  it("holds jobs.close() up for no job that is late, new or paused", async () => {
    using log = captureLog();
    const jobs = new Jobs();
    let runs = 0;
    const job = jobs.define("Again", { run: () => (runs++, job.enqueue([])) });
    jobs.work({ default: 1, none: 0, stopped: 1 }).dispatches.stopped.stop();
    jobs.work({ quiet: 1 }).quiet();
    for (const queue of ["default", "none", "stopped", "quiet"]) {
      job.enqueue([], { queue });
    }
    job.enqueue([], { delay: 3_600_000 });
    await jobs.close();
    assertEquals(runs, 1);
    assertEquals(log.lines, [
      "MemoryBroker was closed with jobs still to run: 5",
    ]);
  });

  it("lets worker.close() cut jobs.close() short", async () => {
    using log = captureLog();
    const jobs = new Jobs();
    const started = deferred();
    const job = jobs.define("Hold", {
      run: (_, { signal }) => (started.resolve(), aborted(signal)),
    });
    const worker = jobs.work({ default: 1 });
    for (const _ of range(3)) job.enqueue([]);
    const closed = jobs.close();
    await started.promise;
    await worker.close({ timeout: 0 });
    await closed;
    assertEquals(log.lines, [
      "MemoryBroker was closed with jobs still to run: 3",
    ]);
  });

  it("keeps its last 1,000 failed jobs, also after close", async () => {
    const jobs = new Jobs();
    const job = jobs.define("A", {
      run: ([n]) => Promise.reject(n),
      onFailure() {},
    });
    jobs.work({ default: 1 });
    for (const n of range(1005)) job.enqueue([n]);
    await jobs.close();
    assertEquals(
      (await listFailed(jobs)).map(({ error }) => Number(error)),
      range(1005).slice(5).reverse(),
    );
    assertEquals(await listFailed(jobs, { limit: 0 }), []);
  });

  it("warns when it is closed with jobs left", async () => {
    using log = captureLog();
    const jobs = new Jobs();
    await jobs.define("Idle", { run() {} }).enqueue([]);
    await jobs.close();
    assertEquals(log.lines, [
      "MemoryBroker was closed with jobs still to run: 1",
    ]);
  });
});
