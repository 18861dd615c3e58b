// The Workers machinery on a simulated host, under fake time. Real workerd tests
// that it works. This pins what real time cannot: exact bounds, and timer counts.

import { assertEquals, assertLess } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { stub } from "@std/testing/mock";
import { FakeTime } from "@std/testing/time";
import {
  advance,
  assertEmpty,
  deferred,
  never,
  range,
  watch,
} from "../support/helpers.ts";

/** The intervals that are running, oldest first. */
const intervals = new Set();
let atModuleScope = false;

// The library takes its host and its timers when it loads. It is given ones that
// pass each call on to the fake timers of the test that is running.
const { Dispatch } = await (async () => {
  const userAgent = "Cloudflare-Workers";
  Object.defineProperty(globalThis, "navigator", { value: { userAgent } });
  using _now = stub(Date, "now", () => Date.now());
  using _set = stub(globalThis, "setInterval", (callback, ms) => {
    if (atModuleScope) throw new Error("Disallowed operation");
    const handle = setInterval(callback, ms);
    intervals.add(handle);
    return handle;
  });
  using _clear = stub(globalThis, "clearInterval", (handle) => {
    intervals.delete(handle);
    clearInterval(handle);
  });
  return await import("@maxgo/dispatch");
})();

/** Runs `action` as a request of its own, and gives the function that ends it. */
async function request(time, action) {
  action();
  const handle = [...intervals].at(-1);
  await advance(time, 0);
  return () => clearInterval(handle);
}

describe("Dispatch on a simulated Workers host", () => {
  it("gives up an ended request after two seconds of silence, and no sooner", async () => {
    using time = new FakeTime();
    const reported = [];
    const dispatch = new Dispatch({
      maxGo: 1,
      onError: (error) => reported.push(error.name),
    });
    const end = await request(time, () => {
      dispatch.enqueue(never);
      dispatch.enqueue(never);
      watch(dispatch.submit(never));
    });
    end();
    const live = watch(dispatch.run(() => "answered"));
    await advance(time, 2000);
    assertEquals([live.state, reported], ["pending", []]);
    await advance(time, 100);
    assertEquals([live.value, reported], ["answered", [
      "AbortError",
      "AbortError",
    ]]);
    assertEquals([dispatch.stats().abandoned, intervals.size], [1, 0]);
    assertEmpty(dispatch);
  });

  it("gives up an ended request while all others are shorter than a heartbeat", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch({ onError() {} });
    const end = await request(time, () => dispatch.enqueue(never));
    end();
    await advance(time, 2100);
    for (const _ of range(4)) {
      const work = deferred();
      dispatch.enqueue(() => work.promise);
      await advance(time, 20);
      work.resolve();
      await advance(time, 20);
    }
    assertEquals([dispatch.stats().abandoned, intervals.size], [1, 0]);
    assertEmpty(dispatch);
  });

  it("lets a live request keep its slot for as long as it needs", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch(1);
    const work = deferred();
    await request(time, () => dispatch.enqueue(() => work.promise));
    const next = dispatch.run(() => "next");
    await advance(time, 60_000);
    assertEquals([dispatch.running, dispatch.length], [1, 1]);
    work.resolve();
    assertEquals([await next, dispatch.stats().succeeded], ["next", 2]);
  });

  it("holds few timers for a request that adds tasks one by one, and ends them together", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch({ maxGo: 0, onError() {} });
    for (const _ of range(2000)) {
      dispatch.enqueue(() => {});
      // Too long for the next task to be taken for the same request's.
      for (const _ of range(40)) await null;
    }
    await advance(time, 0);
    assertLess(intervals.size, 130);
    intervals.forEach((handle) => clearInterval(handle));
    const idle = dispatch.idle();
    await advance(time, 2100);
    await idle;
    assertEquals(dispatch.stats().cancelled, 2000);
  });

  it("runs a task that was added where no timer is allowed", async () => {
    using _ = new FakeTime();
    atModuleScope = true;
    const result = new Dispatch().run(() => "ran");
    atModuleScope = false;
    assertEquals([await result, intervals.size], ["ran", 0]);
  });
});
