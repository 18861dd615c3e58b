import { Jobs, MemoryBroker } from "@maxgo/dispatch/jobs";
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import { advance, deferred } from "../../support/helpers.ts";
import { conformance } from "./conformance.ts";
import { captureLog } from "./support.ts";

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
