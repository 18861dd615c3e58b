import {
  assertEquals,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { stub } from "@std/testing/mock";
import {
  leastBusy,
  roundRobin,
  serve,
  ThreadPool,
} from "@maxgo/dispatch/threads";

const error = new Error("no thread to be had");

function spawn() {
  throw error;
}

describe("ThreadPool", () => {
  it("has a thread for each core by default", () => {
    const cores = globalThis.navigator?.hardwareConcurrency ??
      globalThis.process.getBuiltinModule("os").availableParallelism();
    const pool = new ThreadPool(spawn, { size: undefined, queue: undefined });
    assertEquals([pool.size, pool.dispatch.maxGo], [cores, cores]);
  });

  it("warns once of an unknown option, and goes on", () => {
    using warn = stub(console, "warn");
    const make = () => new ThreadPool(spawn, { size: 3, maxThreads: 1 });
    assertEquals([make().size, make().size], [3, 3]);
    assertEquals(warn.calls.map((call) => call.args), [
      ['ThreadPool ignores the unknown option "maxThreads"'],
    ]);
  });

  it("refuses bad arguments, and changes nothing", async () => {
    assertThrows(() => new ThreadPool("worker.js"), TypeError, "spawn must be");
    for (
      const [options, Kind, message] of [
        [2, TypeError, "options must be an object: received 2"],
        [{ size: Infinity }, RangeError, "size must be an integer >= 0"],
        [{ perThread: 0 }, RangeError, "perThread must be an integer >= 1"],
        [{ balancer: "fair" }, TypeError, "balancer must be a function"],
        [{ queue: {} }, TypeError, "queue"],
      ]
    ) assertThrows(() => new ThreadPool(spawn, options), Kind, message);
    await using pool = new ThreadPool(spawn, { size: 2 });
    assertThrows(() => pool.size = -1, RangeError, "received -1");
    await assertRejects(() => pool.restart(2), RangeError, "below the size, 2");
    await assertRejects(() => pool.restart(), TypeError, "index must be");
    for (const options of [null, { transfer: 1 }, { key: "first" }]) {
      const refused = pool.run(0, options);
      await assertRejects(() => refused, TypeError, "must be");
      assertEquals(refused.id, 0);
    }
    assertEquals([pool.size, pool.dispatch.stats().enqueued], [2, 0]);
  });

  it("fails its tasks if spawn throws, or gives no worker", async () => {
    await using throwing = new ThreadPool(spawn);
    const failure = await assertRejects(
      () => throwing.run(0),
      Error,
      "no thread",
    );
    assertStrictEquals(failure.cause, error);
    await using empty = new ThreadPool(() => {});
    await assertRejects(() => empty.run(0), Error, "spawn() must be a Worker");
  });
});

describe("serve()", () => {
  it("refuses a bad handler, and the main thread", () => {
    assertThrows(() => serve({}), TypeError, "handler must be a function");
    assertThrows(() => serve(() => {}), Error, "must be called in a worker");
  });
});

const threads = (...indexes) => indexes.map((index) => ({ index }));

describe("roundRobin()", () => {
  it("goes round, and passes over the threads that are not offered", () => {
    const pick = roundRobin();
    const offers = [[0, 1, 2], [0, 2], [0, 1, 2], [0, 1, 2], [0]];
    const picks = offers.map((offer) => pick(threads(...offer)).index);
    assertEquals(picks, [0, 2, 0, 1, 0]);
  });
});

describe("leastBusy()", () => {
  it("picks the first of the threads with the fewest tasks", () => {
    const offer = [2, 1, 3, 1].map((running, index) => ({ index, running }));
    assertStrictEquals(leastBusy()(offer), offer[1]);
  });
});
