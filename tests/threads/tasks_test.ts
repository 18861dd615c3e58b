import {
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStringIncludes,
} from "@std/assert";
import { it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import { GroupQueue, LifoQueue } from "@maxgo/dispatch";
import { roundRobin } from "@maxgo/dispatch/threads";
import { advance, assertEmpty, range } from "../support/helpers.ts";
import { begin, column, describePools, errorOf } from "./support.ts";

const echoAll = (pool, values) =>
  Promise.all(values.map((value) => pool.run(["echo", value])));

describePools((makePool) => {
  it("runs tasks in as many threads as its size", async () => {
    await using pool = makePool({ size: 2 });
    const names = await Promise.all(range(10).map(() => pool.run(["who"])));
    assertEquals([new Set(names).size, pool.workers.length], [2, 2]);
    const values = [undefined, null, 0, new Map([[1n, new Date(5)]])];
    assertEquals(await echoAll(pool, values), values);
    assertEquals(column(pool, "succeeded").reduce((a, b) => a + b), 14);
  });

  it("gives a handler its task, and retries it", async () => {
    await using pool = makePool();
    const retry = { times: 1, delay: 0 };
    assertEquals(await pool.run(["firstAttempt", "fail"], { retry }), 2);
    const task = pool.run(["task"]);
    assertEquals(await task, [task.id, 1, "waited"]);
    assertEquals(pool.stats(), [
      { index: 0, running: 0, succeeded: 2, failed: 1, restarts: 0 },
    ]);
  });

  it("orders tasks by key, or by its queue", async () => {
    for (
      const [queue, expected] of [[undefined, "cab"], [new LifoQueue(), "cba"]]
    ) {
      await using pool = makePool({ queue });
      let order = "";
      pool.dispatch.on("succeeded", ({ result }) => order += result);
      const tasks = [..."abc"].map((x, key) => pool.run(["echo", x], { key }));
      pool.dispatch.setKey(tasks[2].id, -1);
      await Promise.all(tasks);
      assertEquals(order, expected);
    }
  });

  it("keeps the budgets of a GroupQueue, with the cost of each task", async () => {
    const queue = new GroupQueue({ budgets: { bytes: { limit: 10 } } });
    await using pool = makePool({ queue, perThread: 3 });
    const run = (input, bytes) =>
      pool.run(input, { group: "a", cost: { bytes } });
    const results = [run(["hold"], 6), run(["echo", "heavy"], 5)];
    assertEquals(await pool.run(["echo", "other"], { group: "b" }), "other");
    const { running, length, spent } = queue.get("a");
    assertEquals([running, length, spent], [1, 1, { bytes: 6 }]);
    await pool.run(["release", "held"], { group: "b" });
    assertEquals(await Promise.all(results), ["held", "heavy"]);
  });

  it("lets a cancelled task be awaited late", async () => {
    await using pool = makePool();
    await pool.run(["echo"]);
    const tasks = [pool.run(["untilAborted"]), pool.run(["echo"])];
    const next = pool.run(["echo"]);
    for (const { id } of tasks) pool.dispatch.cancel(id, "enough");
    await next;
    assertEquals(await Promise.all(tasks.map(errorOf)), ["enough", "enough"]);
  });

  it("gives a handler's error with its name, message, stack and fields", async () => {
    await using pool = makePool();
    const error = await errorOf(pool.run(["fail"]));
    assertInstanceOf(error, RangeError);
    assertInstanceOf(error.cause, TypeError);
    assertEquals(
      [error.name, error.message, error.code, error.cause.message],
      ["QuotaError", "over quota", 429, "why"],
    );
    assertStringIncludes(error.stack, "failDeepInside");
    const { errors } = await errorOf(pool.run(["failAll"]));
    assertInstanceOf(errors[0], URIError);
    for (const value of [undefined, 0, { status: 500 }]) {
      assertEquals(await errorOf(pool.run(["failWith", value])), value);
    }
  });

  it("fails only the task whose value cannot be cloned", async () => {
    await using pool = makePool({ perThread: 5 });
    const bad = [["echo", () => {}], ["giveUncloneable"], ["failUncloneably"]];
    const errors = bad.map((input) => errorOf(pool.run(input)));
    assertEquals(await echoAll(pool, [1, 2]), [1, 2]);
    for (const error of errors) {
      assertEquals((await error).name, "DataCloneError");
    }
    assertEquals([column(pool, "failed"), pool.workers.length], [[3], 1]);
  });

  it("moves the objects in transfer, and refuses that with retry", async () => {
    await using pool = makePool();
    const { buffer } = new Uint8Array([1, 2]);
    const send = (retry) =>
      pool.run(["echo", buffer], { transfer: [buffer], retry });
    for (const refused of [send(1), send({ times: 2 })].map(errorOf)) {
      assertStringIncludes(
        (await refused).message,
        "retry must be 0 with transfer",
      );
    }
    assertEquals([...new Uint8Array(await send(0))], [1, 2]);
    assertEquals(buffer.byteLength, 0);
  });

  it("aborts the signal in the thread, which is kept", async () => {
    using time = new FakeTime();
    await using pool = makePool();
    const name = await pool.run(["who"]);
    const controller = new AbortController();
    for (
      const [options, end] of [
        [{}, (id) => pool.dispatch.cancel(id)],
        [{ signal: controller.signal }, () => controller.abort("enough")],
        [{ timeout: 50 }, () => advance(time, 50)],
      ]
    ) {
      const { id, result } = await begin(pool, ["untilAborted"], options);
      await end(id);
      await errorOf(result);
    }
    const reasons = await pool.run(["aborts"]);
    assertEquals(
      reasons,
      ["AbortError", "enough", "TimeoutError"],
    );
    await advance(time, 5000);
    assertEquals(await pool.run(["who"]), name);
    assertEquals(column(pool, "failed"), [3]);
  });

  it("does not send a task that is cancelled while its thread loads", async () => {
    await using pool = makePool();
    const { id, result } = await begin(pool, ["spin"]);
    pool.dispatch.cancel(id);
    assertEquals((await errorOf(result)).name, "AbortError");
    assertEquals(await pool.run(["echo", 1]), 1);
    assertEquals(column(pool, "restarts"), [0]);
  });

  it("gives a thread perThread tasks at once, and no more", async () => {
    await using pool = makePool({ perThread: 2 });
    const held = pool.run(["hold"]);
    await pool.run(["release", "freed"]);
    assertEquals([await held, pool.dispatch.maxGo], ["freed", 2]);
    pool.dispatch.maxGo = Infinity;
    let peak = 0;
    pool.dispatch.on("started", () => {
      peak = Math.max(peak, ...column(pool, "running"));
    });
    assertEquals(await echoAll(pool, range(20)), range(20));
    assertEquals(peak, 2);
  });

  it("asks its balancer, which sees only the threads with room", async () => {
    const offers = [];
    await using pool = makePool({
      size: 2,
      balancer(threads) {
        offers.push(threads.map((thread) => thread.index));
        if (offers.length === 3) throw new Error("no pick");
        return offers.length === 4 ? { index: 7 } : threads.at(-1);
      },
    });
    await echoAll(pool, [1, 2]);
    assertEquals(offers, [[0, 1], [0]]);
    await assertRejects(() => pool.run(["who"]), Error, "no pick");
    await assertRejects(() => pool.run(["who"]), TypeError, "balancer()");
    assertEquals(await pool.run(["echo", 1]), 1);
    assertEmpty(pool.dispatch);
  });

  it("starts one thread for a light load, unless they take turns", async () => {
    for (
      const [balancer, counts] of [[undefined, [4, 0]], [roundRobin(), [2, 2]]]
    ) {
      await using pool = makePool({ size: 2, balancer });
      for (const _ of range(4)) await pool.run(["who"]);
      assertEquals(column(pool, "succeeded"), counts);
      assertEquals(pool.workers.length, counts.filter(Boolean).length);
    }
  });

  it("loses no task to a script that awaits before serve()", async () => {
    await using pool = makePool({ perThread: 3 }, "late");
    assertEquals(await Promise.all([1, 2, 3].map((n) => pool.run(n))), [
      2,
      4,
      6,
    ]);
  });

  it("ignores the script's own messages, and a second serve() throws", async () => {
    await using pool = makePool();
    assertEquals(await pool.run(["chatter"]), "heard");
    await assertRejects(() => pool.run(["serveAgain"]), Error, "only once");
  });
});
