// What the fast runner and the dispatch runner must both do. A handler must not
// be able to tell which of them runs it.

import {
  assertEquals,
  assertLessOrEqual,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { Dispatch } from "@maxgo/dispatch";
import { map } from "@maxgo/dispatch/stream";
import {
  deferred,
  never,
  range,
  settle,
  watch,
} from "../../support/helpers.ts";
import { collect, counter, manual, outcome } from "./support.ts";

const error = new Error("broken");

const RUNNERS = {
  "its own limit": (maxGo) => ({ maxGo }),
  "its own limit and a task option": (maxGo) => ({ maxGo, task: {} }),
  "a shared dispatch": (maxGo) => ({ dispatch: new Dispatch(maxGo) }),
};

for (const [name, limit] of Object.entries(RUNNERS)) {
  describe(`map() with ${name}`, () => {
    it("starts tasks in order, and no more than the limit", async () => {
      const handler = manual();
      const all = collect(map(range(4), handler, limit(2)));
      for (const index of range(4)) {
        await settle();
        assertEquals(handler.calls.length, Math.min(index + 2, 4));
        handler.calls[index].resolve(handler.calls[index].input);
      }
      assertEquals(await all, range(4));
    });

    it("fills its window again, however few results were taken", async () => {
      const source = counter();
      const stream = map(source, () => {}, limit(16));
      let consumed = 0;
      for (const count of [1, 1, 5, 40]) {
        for (const _ of range(count)) await stream.next();
        consumed += count;
        while (source.taken < consumed + 32) await settle();
        await settle();
        assertEquals(source.taken, consumed + 32);
      }
      await stream.return();
    });

    it("frees the slot however a handler ends", async () => {
      const skipped = [];
      const handlers = [
        () => {
          throw "thrown";
        },
        () => Promise.reject("rejected"),
        () => ({ then: (resolve) => resolve("thenable") }),
        () => "plain",
      ];
      const stream = map(handlers, (handler) => handler(), {
        ...limit(1),
        skipOnError: (why) => skipped.push(why),
      });
      assertEquals(await collect(stream), ["thenable", "plain"]);
      assertEquals(skipped, ["thrown", "rejected"]);
    });

    it("lets timers fire during a run of instant tasks", async () => {
      let fired = false;
      setTimeout(() => fired = true, 0);
      for await (const _ of map(counter(), () => {}, limit(2))) {
        if (fired) break;
      }
    });

    it("numbers its tasks, which may be spread", async () => {
      const stream = map("ab", (_, task) => {
        const { id, attempt, waitFor } = { ...task };
        assertThrows(() => waitFor(1), TypeError, "promise must be a promise");
        return waitFor(Promise.resolve([id, attempt]));
      }, limit(1));
      assertEquals(await collect(stream), [[1, 1], [2, 1]]);
    });

    it("aborts the running tasks, spares the finished and starts no more", async () => {
      const handler = manual();
      const result = outcome(map(counter(), handler, limit(2)));
      while (handler.calls.length < 2) await settle();
      handler.calls[0].resolve(0);
      while (handler.calls.length < 3) await settle();
      handler.calls[2].reject(error);
      assertEquals(await result, { outputs: [0], error });
      await settle();
      assertEquals(handler.aborted().slice(0, 3), [false, true, false]);
      assertStrictEquals(handler.calls[1].signal.reason, error);
      assertEquals(handler.aborted().slice(3).includes(false), false);
    });

    it("gives a signal that is first asked for after the end", async () => {
      const [tasks, gate] = [[], deferred()];
      const stream = map([0, 1], (n, task) => {
        tasks.push(task);
        return n && gate.promise;
      }, limit(2));
      await stream.next();
      while (tasks.length < 2) await settle();
      await stream.return();
      gate.resolve();
      await settle();
      assertEquals(tasks.map(({ signal }) => signal.aborted), [false, true]);
      assertEquals(tasks[1].signal.reason.name, "AbortError");
    });

    it("lends the slot during waitFor, and waits to get it back", async () => {
      const [gates, log] = [[deferred(), deferred()], []];
      const all = collect(map(range(3), async (n, { waitFor }) => {
        log.push(`start ${n}`);
        if (n === 0) await waitFor(gates[0].promise).catch(() => {});
        if (n === 1) await gates[1].promise;
        log.push(`end ${n}`);
      }, { ...limit(1), buffer: 2 }));
      while (log.length < 2) await settle();
      gates[0].reject(error);
      await settle();
      assertEquals(log, ["start 0", "start 1"]);
      gates[1].resolve();
      await all;
      assertEquals(log.slice(2), ["end 1", "end 0", "start 2", "end 2"]);
    });

    it("rejects waitFor at once when the stream ends", async () => {
      const started = deferred();
      const stream = map([0], (_, { waitFor }) => {
        waitFor(never());
        started.resolve([watch(waitFor(never()))]);
        return never();
      }, limit(1));
      stream.next();
      const [waiting] = await started.promise;
      await stream.throw(error).catch(() => {});
      await settle();
      assertEquals(waiting, { state: "rejected", value: error });
    });

    it("keeps its limit and all its slots, however waitFor is used", async () => {
      const hops = async (count) => {
        while (count--) await undefined;
      };
      const waits = fc.array(fc.nat(12), { maxLength: 3 });
      const plans = fc.array(fc.tuple(waits, waits), { maxLength: 12 });
      const check = async (inputs, maxGo) => {
        let [active, peak, arrived] = [0, 0, 0];
        const everySlot = deferred();
        const last = range(maxGo).map(() => null);
        await collect(map([...inputs, ...last], async (plan, { waitFor }) => {
          if (!plan) {
            if (++arrived === maxGo) everySlot.resolve();
            return everySlot.promise;
          }
          const [awaited, forgotten] = plan;
          await Promise.all(awaited.map((count) => waitFor(hops(count))));
          peak = Math.max(peak, ++active);
          await hops(5);
          active--;
          for (const count of forgotten) waitFor(hops(count));
        }, limit(maxGo)));
        assertLessOrEqual(peak, maxGo);
      };
      const limits = fc.integer({ min: 1, max: 3 });
      await fc.assert(fc.asyncProperty(plans, limits, check), { seed: 4 });
    });
  });
}
