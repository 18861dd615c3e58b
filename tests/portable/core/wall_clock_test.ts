// The wall clock and the timers part ways.

import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { stub } from "@std/testing/mock";
import { FakeTime } from "@std/testing/time";
import { Dispatch, GroupQueue } from "@maxgo/dispatch";
import {
  advance,
  never,
  range,
  stubWallClock,
  watch,
} from "../../support/helpers.ts";

const HOUR = 3_600_000;

/** Runs a test on a host whose `Date` is `skew` ahead of its other clocks. */
async function withSkew(test) {
  using time = new FakeTime(0);
  const end = new AbortController();
  const host = {
    skew: 0,
    advance: (ms) => advance(time, ms),
    dispatch: (options) =>
      new Dispatch({ ...options, grace: 0, signal: end.signal }),
  };
  using _wall = stubWallClock(() => time.now + host.skew);
  using _steady = stub(performance, "now", () => time.now);
  await test(host);
  end.abort();
  await host.advance(0);
}

describe("After a laptop has slept, a dispatch", () => {
  for (const slept of [2 * HOUR, HOUR - 10]) {
    it(`keeps new delays, timeouts and retries (${slept} ms)`, () =>
      withSkew(async (host) => {
        const dispatch = host.dispatch();
        const hourly = watch(dispatch.run(() => {}, { delay: HOUR }));
        await host.advance(0);
        host.skew = slept;
        const results = [
          dispatch.run(() => {}, { delay: 20 }),
          dispatch.run(never, { timeout: 20 }),
          dispatch.run(({ attempt }) => assertEquals(attempt, 2), {
            retry: { times: 1, delay: 20 },
          }),
        ].map(watch);
        await host.advance(20);
        assertEquals(
          [hourly, ...results].map(({ state }) => state),
          ["resolved", "resolved", "rejected", "resolved"],
        );
      }));
  }

  const TOUCHES = {
    "a new task, with no slot free": (dispatch) => dispatch.enqueue(() => {}),
    "idle()": (dispatch) => dispatch.idle(),
    "a new limit": (dispatch) => dispatch.maxGo = 2,
  };
  for (const [name, touch] of Object.entries(TOUCHES)) {
    it(`does what is overdue at ${name}`, () =>
      withSkew(async (host) => {
        const dispatch = host.dispatch({ maxGo: 1 });
        const hung = watch(dispatch.run(never, { timeout: HOUR }));
        await host.advance(0);
        host.skew = 2 * HOUR;
        touch(dispatch);
        await host.advance(1);
        assertEquals(hung.value?.name, "TimeoutError");
      }));
  }
});

describe("Steps of the wall clock that cancel out", () => {
  const rate = { limit: 1, interval: 60_000 };
  const LIMITED = {
    dispatch: () => ({ rate }),
    group: () => ({ queue: new GroupQueue({ rate }) }),
  };
  for (const [name, options] of Object.entries(LIMITED)) {
    for (const skews of [[11_000, 0], [-11_000, 0], [4000, 11_000, -3000, 0]]) {
      it(`gain no time for the rate of a ${name}: ${skews}`, () =>
        withSkew(async (host) => {
          const dispatch = host.dispatch(options());
          let starts = 0;
          for (const step of range(20)) {
            dispatch.enqueue(() => starts++);
            await host.advance(150);
            host.skew = skews[step % skews.length];
          }
          assertEquals(starts, 1);
          await host.advance(60_000);
          assertEquals(starts, 2);
        }));
    }
  }

  it("do not slow the clock while a step back stands", () =>
    withSkew(async (host) => {
      const dispatch = host.dispatch({ rate: { limit: 1, interval: 100 } });
      await dispatch.run(() => {});
      host.skew = -HOUR;
      dispatch.rate = { limit: 1, interval: 50 };
      for (const _ of range(3)) {
        await host.advance(50);
        const result = watch(dispatch.run(() => {}));
        await host.advance(0);
        assertEquals(result.state, "resolved");
      }
    }));

  it("leave fake timers that begin in the past alone", async () => {
    const dispatch = new Dispatch({ rate: { limit: 1, interval: 1 } });
    await dispatch.run(() => {});
    using time = new FakeTime(0);
    dispatch.rate = { limit: 2, interval: 1000 };
    for (const _ of range(3)) {
      await advance(time, 1000);
      range(2).forEach(() => dispatch.enqueue(() => {}));
      await advance(time, 0);
      assertEquals(dispatch.length, 0);
    }
  });
});
