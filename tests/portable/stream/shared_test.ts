import { assertEquals, assertInstanceOf, assertLess } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { spy, stub } from "@std/testing/mock";
import { ClosedError, Dispatch } from "@maxgo/dispatch";
import {
  assertEmpty,
  deferred,
  range,
  settle,
  watch,
} from "../../support/helpers.ts";
import { collect, counter, manual, outcome, same, STAGES } from "./support.ts";

/** A dispatch that is full until `free()` is called. */
function fullDispatch() {
  const dispatch = new Dispatch({ maxGo: 1, capacity: 0 });
  const { promise, resolve } = deferred();
  dispatch.enqueue(() => promise);
  return { dispatch, free: resolve };
}

for (const [name, stage] of Object.entries(STAGES)) {
  describe(`${name}() on a shared dispatch`, () => {
    it("follows a change of maxGo, in its window too", async () => {
      const [dispatch, source, handler] = [
        new Dispatch(1),
        counter(),
        manual(),
      ];
      const stream = stage(source, handler, { dispatch, buffer: 0 });
      const first = stream.next();
      await settle();
      dispatch.maxGo = 3;
      await settle();
      assertEquals([source.taken, dispatch.running], [3, 3]);
      dispatch.maxGo = 1;
      handler.calls[0].resolve();
      await first;
      await settle();
      assertEquals([source.taken, dispatch.running], [3, 2]);
      await stream.return();
    });

    it("waits while maxGo is 0", async () => {
      const dispatch = new Dispatch(0);
      const all = collect(stage(range(3), same, { dispatch }));
      const seen = watch(all);
      await settle();
      assertEquals(seen.state, "pending");
      dispatch.maxGo = 2;
      assertEquals(await all, range(3));
    });

    it("waits while the dispatch is full, and skips nothing", async () => {
      const { dispatch, free } = fullDispatch();
      const [task, skipOnError] = [spy(), spy()];
      const all = collect(
        stage(range(5), same, { dispatch, task, skipOnError }),
      );
      await settle();
      assertEquals(task.calls.length, 1);
      free();
      assertEquals(await all, range(5));
      assertEquals([task.calls.length, skipOnError.calls.length], [5, 0]);
      assertEquals(dispatch.stats().enqueued, 6);
    });

    it("adds no task after it is left while it waits for room", async () => {
      const { dispatch, free } = fullDispatch();
      const stream = stage(range(5), same, { dispatch });
      const first = stream.next();
      await settle();
      await stream.return();
      assertEquals((await first).done, true);
      free();
      await settle();
      assertEquals(dispatch.stats().enqueued, 1);
    });

    it("is not shut out by a loop of submit", async () => {
      const dispatch = new Dispatch({ maxGo: 1, capacity: 0 });
      let submitted = 0;
      let over = false;
      const loops = range(2).map(async () => {
        while (!over && ++submitted < 10_000) await dispatch.submit(same);
      });
      assertEquals(
        await collect(stage(range(5), same, { dispatch })),
        range(5),
      );
      over = true;
      await Promise.all(loops);
      await dispatch.idle();
      assertLess(submitted, 1000);
      assertEmpty(dispatch);
    });

    it("runs a whole pipeline on one slot and no capacity", async () => {
      const dispatch = new Dispatch({ maxGo: 1, capacity: 0 });
      let stream = range(50);
      for (const _ of range(3)) stream = stage(stream, same, { dispatch });
      assertEquals(await collect(stream), range(50));
      await dispatch.idle();
      assertEmpty(dispatch);
    });

    it("gives the accepted results of a closed one, then ClosedError", async () => {
      const [dispatch, source, handler] = [
        new Dispatch(2),
        counter(),
        manual(),
      ];
      const skipOnError = spy();
      const options = { dispatch, buffer: 0, skipOnError };
      const result = outcome(stage(source, handler, options));
      while (handler.calls.length < 2) await settle();
      const closed = dispatch.close();
      for (const call of handler.calls) {
        call.resolve(call.input);
        await settle();
      }
      const { outputs, error } = await result;
      await closed;
      assertInstanceOf(error, ClosedError);
      assertEquals([outputs, source.returned], [[0, 1], 1]);
      assertEquals(skipOnError.calls, []);
    });

    it("fails if it is closed already, or closes while full or at 0", async () => {
      const [closed, full] = [new Dispatch(), fullDispatch()];
      await closed.close();
      for (const dispatch of [closed, full.dispatch, new Dispatch(0)]) {
        const result = outcome(stage(counter(), same, { dispatch }));
        await settle();
        dispatch.close();
        assertInstanceOf((await result).error, ClosedError);
      }
      full.free();
    });

    it("leaves no listener on it", async () => {
      const dispatch = new Dispatch(2);
      let listeners = 0;
      using on = stub(dispatch, "on", () => {
        listeners++;
        return () => listeners--;
      });
      const run = (handler) => outcome(stage(range(9), handler, { dispatch }));
      await Promise.all([same, same, () => Promise.reject(1)].map(run));
      assertEquals([on.calls.length, listeners], [2, 0]);
    });

    it("forgets the streams that were dropped half way, and no busy one", async () => {
      const dispatch = new Dispatch(2);
      const [busy, dropped, handler] = [counter(), counter(), manual()];
      const stream = stage(busy, handler, { dispatch, buffer: 0 });
      dispatch.maxGo = 1;
      watch(stream.next());
      await settle();
      dispatch.maxGo = 2;
      await settle();
      dispatch.maxGo = 3;
      await settle();
      handler.calls[1].resolve();
      for (const source of [dropped, ...range(40).map(() => counter())]) {
        await stage(source, same, { dispatch }).next();
      }
      await settle();
      const before = dropped.taken;
      dispatch.maxGo = 4;
      await settle();
      assertEquals([busy.taken, dropped.taken], [4, before]);
      await stream.return();
    });
  });
}
