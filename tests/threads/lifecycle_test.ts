import {
  assertEquals,
  assertInstanceOf,
  assertMatch,
  assertNotEquals,
  assertRejects,
} from "@std/assert";
import { it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import { ClosedError } from "@maxgo/dispatch";
import {
  advance,
  assertEmpty,
  range,
  settle,
  watch,
} from "../support/helpers.ts";
import { begin, column, describePools, errorOf } from "./support.ts";

const retry = { times: 1, delay: 0 };

describePools((makePool) => {
  for (
    const [command, why] of [["crash", /over quota/], ["exit", /it exited/]]
  ) {
    it(`replaces a thread after its ${command}, and retries`, async () => {
      await using pool = makePool();
      const [lost, next] = [
        errorOf(pool.run([command])),
        pool.run(["echo", 1]),
      ];
      assertMatch((await lost).message, /^Thread 0 crashed: /);
      assertMatch((await lost).message, why);
      assertEquals(await next, 1);
      assertEquals(await pool.run(["firstAttempt", command], { retry }), 2);
      assertEquals([column(pool, "restarts"), pool.live()], [[2], 1]);
    });
  }

  it("replaces a thread that spins for a second past its timeout", async () => {
    using time = new FakeTime();
    await using pool = makePool();
    const name = await pool.run(["who"]);
    const { result } = await begin(pool, ["spin"], { timeout: 50 });
    const next = pool.run(["who"]);
    await advance(time, 50);
    assertEquals((await errorOf(result)).name, "TimeoutError");
    await advance(time, 999);
    assertEquals([column(pool, "restarts"), pool.dispatch.running], [[0], 1]);
    await advance(time, 1);
    assertNotEquals(await next, name);
    assertEquals([column(pool, "restarts"), pool.live()], [[1], 1]);
    assertEquals(pool.dispatch.stats().abandoned, 0);
  });

  it("fails the neighbours of a stuck task, and sends it no new ones", async () => {
    using time = new FakeTime();
    await using pool = makePool({ perThread: 3 });
    await pool.run(["who"]);
    const neighbour = await begin(pool, ["forever"]);
    const { id } = await begin(pool, ["spin"]);
    pool.dispatch.cancel(id);
    const later = pool.run(["echo", "spared"]);
    await advance(time, 1000);
    const message = `Thread 0 was replaced: task ${id} ran on after its abort`;
    await assertRejects(() => neighbour.result, Error, message);
    assertEquals(await later, "spared");
  });

  for (const script of ["missing", "throws"]) {
    it(`fails a whole queue with one try of a script that ${script === "missing" ? "is missing" : script}`, async () => {
      await using pool = makePool({ size: 2 }, script);
      const errors = range(50).map(() => errorOf(pool.run(0, { retry })));
      for (const { message } of await Promise.all(errors)) {
        assertMatch(message, /^Thread \d could not start: \S/);
        if (script === "throws") assertMatch(message, /broken at load/);
      }
      assertEquals([pool.workers.length, pool.live()], [2, 0]);
      await assertRejects(() => pool.restart(0), Error, "could not start");
    });
  }

  it("gives up on a script that never calls serve(), and later tries anew", async () => {
    using time = new FakeTime();
    await using pool = makePool({}, (count) => count ? "commands" : "silent");
    const tasks = range(3).map(() => watch(pool.run(["who"])));
    await advance(time, 9999);
    assertEquals(tasks[0].state, "pending");
    await advance(time, 1);
    await pool.dispatch.idle();
    await settle();
    for (const { value } of tasks) {
      assertMatch(value.message, /did not call serve\(\) within 10 seconds/);
    }
    assertEquals([pool.workers.length, pool.live()], [1, 0]);
    await advance(time, 5000);
    assertEquals(await pool.run(["echo", 1]), 1);
  });

  it("moves a task to a working thread if its own cannot start", async () => {
    const script = (count) => count ? "throws" : "commands";
    await using pool = makePool({ size: 2 }, script);
    await pool.run(["who"]);
    const blocker = await begin(pool, ["untilAborted"]);
    const moved = await begin(pool, ["echo", "moved"]);
    while (pool.live() === 2) await settle();
    pool.dispatch.cancel(blocker.id);
    assertEquals(await moved.result, "moved");
  });

  it("restarts a thread after its running tasks, and loses none", async () => {
    await using pool = makePool({ perThread: 2 });
    const name = await pool.run(["who"]);
    const running = await begin(pool, ["who"]);
    const restarts = [pool.restart(0), pool.restart(0)];
    assertEquals(pool.live(), 1);
    const later = await Promise.all(range(4).map(() => pool.run(["who"])));
    await Promise.all(restarts);
    assertEquals(await running.result, name);
    assertEquals(new Set([name, ...later]).size, 2);
    assertEquals(later.includes(name), false);
    assertEquals([column(pool, "restarts"), pool.live()], [[1], 1]);
  });

  it("loses no task while it is resized and restarted", async () => {
    await using pool = makePool({ size: 2, perThread: 2 });
    const changes = { 10: 3, 30: 1, 50: 2, 70: 1 };
    const restarts = [];
    pool.dispatch.on("succeeded", ({ id }) => {
      pool.size = changes[id] ?? pool.size;
      if (id % 40 === 9) restarts.push(pool.restart(pool.size - 1));
    });
    const results = range(100).map((n) => pool.run(["echo", n]));
    assertEquals(await Promise.all(results), range(100));
    await Promise.all(restarts);
    assertEquals([pool.live(), pool.stats().length, pool.dispatch.maxGo], [
      1,
      1,
      2,
    ]);
  });

  it("holds tasks at size 0, and cancels them if it is closed so", async () => {
    const pool = makePool({ size: 0 });
    const first = pool.run(["echo", 1]);
    await settle();
    assertEquals(pool.workers.length, 0);
    pool.size = 1;
    await first;
    pool.size = 0;
    pool.dispatch.maxGo = 1;
    const held = range(2).map(() => errorOf(pool.run(["who"])));
    await settle();
    await pool.close();
    for (const error of held) assertInstanceOf(await error, ClosedError);
    assertEquals(pool.live(), 0);
  });

  it("lets its tasks end on close(), and then ends its threads", async () => {
    const pool = makePool({ size: 2 });
    const results = Promise.all(range(6).map((n) => pool.run(["echo", n])));
    const closed = Promise.all([pool.close(), pool.close()]);
    await assertRejects(() => pool.run(["who"]), ClosedError);
    await assertRejects(() => pool.restart(0), ClosedError);
    await closed;
    assertEquals([await results, pool.live()], [range(6), 0]);
    assertEmpty(pool.dispatch);
  });

  it("ends its threads, stuck or restarting, when its dispatch is closed", async () => {
    const pool = makePool({ size: 2 });
    await pool.run(["who"]);
    const { result } = await begin(pool, ["spin"]);
    const restarts = [pool.restart(0), pool.restart(1)];
    await pool.dispatch.close({ timeout: 0 });
    await assertRejects(() => result, ClosedError);
    await Promise.all(restarts);
    while (pool.live()) await settle();
    await pool.close();
  });
});
