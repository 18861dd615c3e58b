import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import { Dispatch, FifoQueue, GroupQueue } from "@maxgo/dispatch";
import { plainQueue } from "../../portable/core/support.ts";
import { collect } from "../../support/collect.ts";
import { range, runTimers, settle } from "../../support/helpers.ts";

/** Counts the objects that are still alive after collections. */
async function survivors(references) {
  for (const _ of range(3)) {
    await settle();
    collect();
  }
  return references.filter((reference) => reference.deref()).length;
}

describe("An idle Dispatch", () => {
  for (
    const queue of [undefined, new FifoQueue(), new GroupQueue(), plainQueue()]
  ) {
    it(`with ${queue?.constructor.name ?? "no queue"} holds no finished task`, async () => {
      using time = new FakeTime();
      const { signal } = new AbortController();
      const rate = { limit: 50, interval: 10 };
      const dispatch = new Dispatch({ maxGo: 4, queue, rate, timeout: 1e6 });
      const references = range(200).map((n) => {
        const payload = {};
        dispatch.enqueue(() => payload, { key: n % 3, delay: n % 2, signal });
        if (n % 5 === 0) dispatch.cancel(n);
        return new WeakRef(payload);
      });
      await runTimers(time);
      await dispatch.idle();
      // A collector that scans the stack conservatively may keep a stray one.
      assertEquals(
        await survivors(references) <= (globalThis.Bun ? 2 : 0),
        true,
      );
      assertEquals([dispatch.length, signal.aborted], [0, false]);
    });
  }
});
