import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import fc from "fast-check";
import { Dispatch, GroupQueue } from "@maxgo/dispatch";
import { advance, range, runTimers } from "../../support/helpers.ts";

function recorder(time, dispatch) {
  const starts = [];
  const add = (count, options) =>
    range(count).map(() =>
      dispatch.enqueue(() => starts.push(time.now), options)
    );
  return { starts, add };
}

const LIMITERS = {
  "Dispatch.rate": (rate) => new Dispatch({ rate }),
  "GroupQueue rate": (rate) =>
    new Dispatch({ queue: new GroupQueue({ rate }) }),
};

for (const [name, make] of Object.entries(LIMITERS)) {
  describe(name, () => {
    it("starts each task at the first moment that the window allows", async () => {
      await fc.assert(
        fc.asyncProperty(
          fc.integer({ min: 1, max: 4 }),
          fc.array(fc.nat(300), { minLength: 1, maxLength: 10 }),
          async (limit, delays) => {
            using time = new FakeTime(0);
            const { starts, add } = recorder(
              time,
              make({ limit, interval: 100 }),
            );
            for (const delay of delays) add(1, { delay });
            await runTimers(time);
            const expected = [];
            for (const arrival of delays.sort((a, b) => a - b)) {
              expected.push(
                Math.max(arrival, (expected.at(-limit) ?? -100) + 100),
              );
            }
            assertEquals(starts, expected);
          },
        ),
        { seed: 12, numRuns: 25 },
      );
    });

    it("counts a start when it happens, though others kept the CPU first", async () => {
      using time = new FakeTime(0);
      const dispatch = make({ limit: 2, interval: 100 });
      const { starts, add } = recorder(time, dispatch);
      dispatch.enqueue(() => time.tick(60));
      add(3);
      await runTimers(time);
      // On Workers a group's starts are counted as they are picked.
      const early = name === "GroupQueue rate" &&
        globalThis.navigator?.userAgent === "Cloudflare-Workers";
      assertEquals(starts, [60, 100, early ? 100 : 160]);
    });

    it("remembers its starts while idle, with no timer", async () => {
      using time = new FakeTime(0);
      const dispatch = make({ limit: 1, interval: 100 });
      const { starts, add } = recorder(time, dispatch);
      add(2);
      await advance(time, 30);
      dispatch.clear();
      await advance(time, 0);
      assertEquals(time.next(), false);
      add(1);
      await runTimers(time);
      assertEquals(starts, [0, 100]);
    });
  });
}

describe("Dispatch.rate, when set,", () => {
  it("still counts the starts within the old interval", async () => {
    using time = new FakeTime(0);
    const dispatch = new Dispatch({ rate: { limit: 2, interval: 100 } });
    const { starts, add } = recorder(time, dispatch);
    add(6);
    await advance(time, 50);
    dispatch.rate = undefined;
    dispatch.rate = { limit: 3, interval: 200 };
    await advance(time, 10);
    dispatch.rate = { limit: 1, interval: 200 };
    await runTimers(time);
    assertEquals(starts, [0, 0, 50, 250, 450, 650]);
  });

  it("frees the waiting tasks if it is undefined", async () => {
    using time = new FakeTime(0);
    const rate = { limit: 1, interval: 1e6 };
    const dispatch = new Dispatch({ rate });
    rate.limit = 99;
    assertEquals(dispatch.rate, { limit: 1, interval: 1e6 });
    const { starts, add } = recorder(time, dispatch);
    add(3);
    await advance(time, 5);
    dispatch.rate = undefined;
    await dispatch.idle();
    assertEquals([starts, time.next()], [[0, 5, 5], false]);
  });
});
