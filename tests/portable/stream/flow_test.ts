import {
  assertEquals,
  assertLess,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { stub } from "@std/testing/mock";
import { Dispatch, GroupQueue } from "@maxgo/dispatch";
import { merge } from "@maxgo/dispatch/stream";
import { range, settle, watch } from "../../support/helpers.ts";
import { collect, counter, manual, same, STAGES } from "./support.ts";

for (const [name, stage] of Object.entries(STAGES)) {
  describe(`${name}()`, () => {
    it("reads arrays, generators and ReadableStreams", async () => {
      const readable = new ReadableStream({
        start(controller) {
          for (const n of [1, 2]) controller.enqueue(n);
          controller.close();
        },
      });
      const sources = [[1, 2], new Set([1, 2]).values(), readable];
      sources.push((async function* () {
        yield* [1, 2];
      })());
      for (const source of sources) {
        const doubles = stage(source, (n) => 2 * n, { maxGo: 2 });
        assertEquals(await collect(doubles), [2, 4]);
      }
      assertEquals(readable.locked, false);
    });

    it("passes falsy values, and ends on an empty source", async () => {
      const falsy = [undefined, null, 0, "", false];
      assertEquals(await collect(stage(falsy, same, { maxGo: 2 })), falsy);
      assertEquals(await collect(stage([], same, { maxGo: 2 })), []);
    });

    for (const [ordered, order] of [[undefined, "abc"], [false, "cab"]]) {
      it(`gives ${order} when ordered is ${ordered}`, async () => {
        const handler = manual();
        const all = collect(stage("abc", handler, { maxGo: 3, ordered }));
        for (const index of [2, 0, 1]) {
          await settle();
          handler.calls[index].resolve(handler.calls[index].input);
        }
        assertEquals(await all, [...order]);
      });
    }

    it("reads nothing before it is consumed", async () => {
      const source = counter();
      stage(source, same, { maxGo: 2 });
      await settle();
      assertEquals(source.taken, 0);
    });

    for (
      const [maxGo, buffer, window] of [
        [3, undefined, 6],
        [3, 0, 3],
        [3, 10, 13],
        [Infinity, undefined, 64],
        [Infinity, 5, 5],
        [Infinity, 0, 1],
      ]
    ) {
      it(`takes ${window} ahead at maxGo ${maxGo}, buffer ${buffer}`, async () => {
        const [source, handler] = [counter(), manual()];
        const stream = stage(source, handler, { maxGo, buffer });
        const first = stream.next();
        while (handler.calls.length < Math.min(maxGo, window)) await settle();
        await settle();
        assertEquals(source.taken, window);
        assertEquals(handler.calls.length, Math.min(maxGo, window));
        for (const call of handler.calls) call.resolve();
        await first;
        await settle();
        assertEquals(source.taken, window + 1);
        await stream.return();
      });
    }

    it("gives a finished result while the source stalls", async () => {
      const stream = stage(counter(1), same, { maxGo: 4 });
      assertEquals(await stream.next(), { value: 0, done: false });
      await stream.return();
    });

    it("answers overlapping calls of next() in order", async () => {
      const stream = stage([1, 2], same, { maxGo: 2 });
      const steps = await Promise.all(range(4).map(() => stream.next()));
      assertEquals(steps.map((step) => step.value), [
        1,
        2,
        undefined,
        undefined,
      ]);
      assertEquals(steps.map((step) => step.done), [false, false, true, true]);
    });

    it("gives each task its options", async () => {
      const dispatch = new Dispatch(1);
      const task = (key) => ({ key, retry: { times: 1, delay: 0 } });
      const stream = stage([3, 1, 2], (key, { attempt }) => {
        if (attempt === 1) throw new Error("first attempt");
        return key;
      }, { dispatch, task, ordered: false, buffer: 2 });
      assertEquals(await collect(stream), [1, 2, 3]);
      assertEquals(dispatch.stats().retried, 3);
    });

    it("keeps a budget of its dispatch's queue, with the cost of each input", async () => {
      const queue = new GroupQueue({ budgets: { bytes: { limit: 10 } } });
      const [dispatch, handler] = [new Dispatch({ queue }), manual()];
      const task = (bytes) => ({ group: "disk", cost: { bytes } });
      const all = collect(stage([6, 4, 5], handler, { dispatch, task }));
      while (handler.calls.length < 2) await settle();
      await settle();
      assertEquals(handler.calls.length, 2);
      assertEquals(queue.get("disk").spent, { bytes: 10 });
      for (const index of range(3)) {
        while (!handler.calls[index]) await settle();
        handler.calls[index].resolve(index);
      }
      assertEquals(await all, range(3));
      const tooLarge = collect(stage([11], same, { dispatch, task }));
      await assertRejects(() => tooLarge, RangeError);
    });

    it("warns once of an unknown option, and goes on", async () => {
      using warn = stub(console, "warn");
      const options = { maxGo: 1, [`${name}Order`]: false };
      for (const _ of range(2)) {
        assertEquals(await collect(stage([1], same, options)), [1]);
      }
      assertEquals(warn.calls.map((call) => call.args), [
        [`A stream ignores the unknown option "${name}Order"`],
      ]);
    });

    it("lets timers fire during an endless run of instant tasks", async () => {
      let fired = false;
      setTimeout(() => fired = true, 0);
      let count = 0;
      for await (const _ of stage(counter(), same, { maxGo: 4 })) {
        if (fired || ++count === 1e6) break;
      }
      assertLess(count, 1e6);
    });

    it("lets a slow last stage hold back the first", async () => {
      const [left, right, last] = [counter(), counter(), manual()];
      const joined = merge(stage(left, same, { maxGo: 2 }), right);
      const stream = stage(joined, last, { maxGo: 1 });
      const next = watch(stream.next());
      while (last.calls.length === 0) await settle();
      await settle();
      // The two windows, and one item ahead for each source of the merge.
      assertEquals(left.taken + right.taken, 4 + 2 + 2);
      await stream.return();
      await settle();
      assertEquals([left.returned, right.returned], [1, 1]);
      assertEquals(next.value.done, true);
    });

    it("refuses bad arguments at the call", () => {
      const dispatch = new Dispatch();
      for (
        const [options, Kind, message] of [
          [undefined, TypeError, "options must be an object"],
          [
            {},
            TypeError,
            "exactly one of maxGo and dispatch: received neither",
          ],
          [{ maxGo: 1, dispatch }, TypeError, "received both"],
          [{ maxGo: 0 }, RangeError, "maxGo must be an integer >= 1"],
          [{ maxGo: 1.5 }, RangeError, "received 1.5"],
          [{ maxGo: "2" }, TypeError, 'received "2"'],
          [{ dispatch: null }, TypeError, "dispatch must be a Dispatch"],
          [{ dispatch, ordered: 0 }, TypeError, "ordered must be a boolean"],
          [{ dispatch, buffer: -1 }, RangeError, "buffer must be"],
          [{ dispatch, signal: {} }, TypeError, "signal must be"],
          [{ dispatch, task: 1 }, TypeError, "task must be"],
          [{ dispatch, skipOnError: true }, TypeError, "skipOnError must be"],
        ]
      ) assertThrows(() => stage([], same, options), Kind, message);
      assertThrows(
        () => stage(5, same, { dispatch }),
        TypeError,
        "source must",
      );
    });

    it("does not skip every input for task options that are wrong", async () => {
      const options = { maxGo: 1, task: { timeout: -1 }, skipOnError() {} };
      const stream = stage(counter(), same, options);
      await assertRejects(() => collect(stream), RangeError, "timeout must be");
    });
  });
}
