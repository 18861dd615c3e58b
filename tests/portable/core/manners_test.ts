import { assertEquals, assertGreater, assertLess } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { assertSpyCalls, spy, stub } from "@std/testing/mock";
import { FakeTime } from "@std/testing/time";
import { Dispatch, GroupQueue } from "@maxgo/dispatch";
import {
  advance,
  assertEmpty,
  range,
  runTimers,
  stubWallClock,
  watch,
} from "../../support/helpers.ts";

describe("Dispatch manners", () => {
  it("let a million instant tasks run, with turns for timers between", async () => {
    const dispatch = new Dispatch(16);
    let done = 0;
    const count = () => void done++;
    const add = () => range(10_000).forEach(() => dispatch.enqueue(count));
    // In waves, which keeps the memory of the test small but the queue full.
    dispatch.on(
      "succeeded",
      ({ id }) => id % 10_000 === 1 && id < 990_000 && add(),
    );
    add();
    let turns = 0;
    const interval = setInterval(() => turns++, 1);
    await dispatch.idle();
    clearInterval(interval);
    assertEquals(done, 1_000_000);
    assertGreater(turns, 5);
    assertEmpty(dispatch);
  });

  it("let a timer end a loop that awaits one task at a time", async () => {
    const dispatch = new Dispatch(1);
    let fired = false;
    setTimeout(() => fired = true, 0);
    while (!fired && dispatch.stats().enqueued < 1e6) {
      await dispatch.run(() => {});
    }
    assertLess(dispatch.stats().enqueued, 1e6);
  });

  it("let many tasks run under fake timers that nobody moves", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch();
    await dispatch.run(() => time.tick(1000));
    range(20_000).forEach(() => dispatch.enqueue(() => {}));
    await dispatch.idle();
    assertEquals(dispatch.stats().succeeded, 20_001);
  });

  it("make no timer and no AbortController for plain tasks", async () => {
    using timers = spy(globalThis, "setTimeout");
    using controllers = stub(globalThis, "AbortController", function () {});
    const queue = new GroupQueue({ rate: { limit: 9, interval: 10 } });
    const dispatch = new Dispatch({ queue, rate: { limit: 9, interval: 10 } });
    await Promise.all(range(5).map(() => dispatch.run(() => {})));
    assertSpyCalls(timers, 0);
    assertSpyCalls(controllers, 0);
  });

  it("hold no timer when idle", async () => {
    using time = new FakeTime();
    const queue = new GroupQueue();
    const dispatch = new Dispatch({ queue, timeout: 5000 });
    await dispatch.run(() => queue.pause("other", 5000));
    assertEquals(time.next(), false);
    dispatch.enqueue(() => {}, { group: "other" });
    await advance(time, 1);
    dispatch.clear();
    await dispatch.idle();
    assertEquals(time.next(), false);
  });

  it("wait out delays and timeouts above 2³¹ ms", async () => {
    using time = new FakeTime(0);
    using timers = spy(globalThis, "setTimeout");
    const dispatch = new Dispatch({ timeout: 2 ** 33 });
    const started = dispatch.run(() => time.now, { delay: 2 ** 32 + 5 });
    await runTimers(time);
    assertEquals(await started, 2 ** 32 + 5);
    assertLess(Math.max(...timers.calls.map(({ args }) => args[1])), 2 ** 31);
  });

  it("keep time when the wall clock stands still", async () => {
    using time = new FakeTime();
    using _ = stubWallClock(() => 1e12);
    const dispatch = new Dispatch();
    for (const delay of [1, 100, 105]) dispatch.enqueue(() => {}, { delay });
    await advance(time, 99);
    assertEquals(dispatch.length, 2);
    await advance(time, 20);
    assertEquals(dispatch.length, 0);
  });

  it("gain no time from timers that fire a moment early", async () => {
    using time = new FakeTime(0);
    let lag = 0;
    using _ = stubWallClock(() => time.now - lag);
    const dispatch = new Dispatch();
    const ran = watch(dispatch.run(() => Date.now(), { delay: 1 }));
    lag = 1;
    await runTimers(time);
    assertEquals(ran.value, 1);
  });

  it("keep time after fake timers have left with its timer", async () => {
    const dispatch = new Dispatch();
    {
      using _ = new FakeTime();
      dispatch.enqueue(() => {}, { delay: 5 });
    }
    await dispatch.run(() => {}, { delay: 10 });
    assertEmpty(dispatch);
  });

  it("keep time when the wall clock is set back", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch({ rate: { limit: 1, interval: 100 } });
    const results = [0, 0, 300].map((delay) =>
      watch(dispatch.run(() => {}, { delay }))
    );
    const done = () =>
      results.filter(({ state }) => state === "resolved").length;
    await advance(time, 50);
    using _ = stubWallClock(() => time.now - 3_600_000);
    await advance(time, 50);
    assertEquals(done(), 2);
    await advance(time, 199);
    assertEquals(done(), 2);
    await advance(time, 1);
    assertEquals(done(), 3);
  });
});
