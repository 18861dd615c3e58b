import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Dispatch, GroupQueue, QueueFullError } from "@maxgo/dispatch";
import { assertEmpty, range, settle, watch } from "../../support/helpers.ts";
import { block, countedSignal } from "./support.ts";

describe("Dispatch capacity", () => {
  for (
    const [maxGo, capacity, fits] of [
      [2, 3, 5],
      [2, 0, 2],
      [0, 0, 0],
      [Infinity, 3, 3],
      [Infinity, 0, 1],
    ]
  ) {
    it(`of ${capacity} at maxGo ${maxGo} accepts ${fits} tasks`, async () => {
      const dispatch = new Dispatch({ maxGo, capacity });
      range(fits).forEach(() => dispatch.enqueue(() => {}));
      assertThrows(() => dispatch.enqueue(() => {}), QueueFullError);
      const refused = dispatch.run(() => {});
      const error = await assertRejects(() => refused, QueueFullError);
      assertEquals([refused.id, error.name], [0, "QueueFullError"]);
      await dispatch.idle();
      assertEquals(dispatch.stats().enqueued, fits);
    });
  }

  it("counts running and delayed tasks, and those of a paused group", async () => {
    const queue = new GroupQueue();
    const dispatch = new Dispatch({ maxGo: 2, capacity: 1, queue });
    queue.pause("paused", 60_000);
    const blocker = block(dispatch);
    dispatch.enqueue(() => {}, { delay: 60_000 });
    dispatch.enqueue(() => {}, { group: "paused" });
    await settle();
    assertThrows(() => dispatch.enqueue(() => {}), QueueFullError);
    dispatch.clear();
    blocker.resolve();
    await dispatch.idle();
  });
});

describe("Dispatch.submit", () => {
  it("waits as if capacity were 0 when there is none", async () => {
    for (const [maxGo, maxLength] of [[3, 3], [Infinity, 1]]) {
      const dispatch = new Dispatch(maxGo);
      const ids = await Promise.all(
        range(500).map(() => dispatch.submit(() => {})),
      );
      await dispatch.idle();
      assertEquals(ids, range(500).map((n) => n + 1));
      assertEquals(dispatch.maxLength, maxLength);
    }
  });

  it("serves first come first, with ready, which reserves nothing", async () => {
    const dispatch = new Dispatch(1);
    const blocker = block(dispatch);
    const callers = [
      dispatch.ready(),
      dispatch.submit(() => new Promise((end) => blocker.next = end)),
      dispatch.ready(),
    ].map(watch);
    dispatch.cancel(blocker.id);
    callers.push(watch(dispatch.submit(() => {})));
    await settle();
    assertEquals(
      callers.map(({ state }) => state),
      ["resolved", "resolved", "pending", "pending"],
    );
    blocker.next();
    await dispatch.idle();
    assertEquals(callers.map(({ value }) => value), [
      undefined,
      2,
      undefined,
      3,
    ]);
  });

  it("gets room when maxGo rises", async () => {
    const dispatch = new Dispatch(0);
    const id = dispatch.submit(() => {});
    await settle();
    assertEquals(dispatch.length, 0);
    dispatch.maxGo = 1;
    assertEquals(await id, 1);
    await dispatch.idle();
  });

  it("stops waiting when its signal aborts, as does ready", async () => {
    const { signal, abort, listeners } = countedSignal();
    const dispatch = new Dispatch(0);
    const add =
      () => [dispatch.submit(() => {}, { signal }), dispatch.ready({ signal })];
    const callers = add().map(watch);
    const patient = dispatch.submit(() => {});
    assertEquals(listeners(), 1);
    abort("tired");
    callers.push(...add().map(watch));
    dispatch.maxGo = 1;
    assertEquals(await patient, 1);
    await dispatch.idle();
    for (const caller of callers) {
      assertEquals(caller, { state: "rejected", value: "tired" });
    }
    assertEquals(listeners(), 0);
    assertEmpty(dispatch);
  });
});
