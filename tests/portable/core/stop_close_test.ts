import {
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import { ClosedError, Dispatch } from "@maxgo/dispatch";
import {
  advance,
  assertEmpty,
  deferred,
  never,
  settle,
  watch,
} from "../../support/helpers.ts";
import { block, countedSignal } from "./support.ts";

describe("Dispatch.stop", () => {
  it("keeps waiting tasks, and resolves once no task holds a slot", async () => {
    const dispatch = new Dispatch(1);
    const blocker = block(dispatch);
    const next = watch(dispatch.run(() => {}));
    await settle();
    const stops = [watch(dispatch.stop()), watch(dispatch.stop())];
    await settle();
    assertEquals([dispatch.started, stops[0].state], [false, "pending"]);
    blocker.resolve();
    await settle();
    assertEquals(stops.map((stop) => stop.state), ["resolved", "resolved"]);
    assertEquals([next.state, dispatch.length], ["pending", 1]);
    dispatch.start();
    dispatch.start();
    await dispatch.idle();
    assertEquals(next.state, "resolved");
  });

  it("resolves at the next start, however short", async () => {
    const dispatch = new Dispatch();
    const blocker = block(dispatch);
    await settle();
    const first = dispatch.stop();
    dispatch.start();
    const second = watch(dispatch.stop());
    await first;
    await settle();
    assertEquals(second.state, "pending");
    blocker.resolve();
    await dispatch.idle();
  });
});

describe("Dispatch.idle", () => {
  it("resolves at once when idle, and else waits for delayed tasks too", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch({ autoStart: false });
    await dispatch.idle();
    dispatch.enqueue(() => {}, { delay: 100 });
    const idle = watch(dispatch.idle());
    await advance(time, 100);
    assertEquals(idle.state, "pending");
    dispatch.start();
    await settle();
    assertEquals(idle.state, "resolved");
  });
});

describe("Dispatch.close", () => {
  it("refuses new tasks and blocked callers, and finishes accepted tasks", async () => {
    const dispatch = new Dispatch(1);
    const blocker = block(dispatch);
    const accepted = dispatch.run(
      ({ attempt }) => attempt === 1 ? Promise.reject() : "done",
      { delay: 1, retry: { times: 1, delay: 1 } },
    );
    const blocked = [dispatch.submit(() => {}), dispatch.ready()].map(watch);
    const closed = watch(dispatch.close());
    assertEquals(dispatch.closed, true);
    assertThrows(() => dispatch.enqueue(() => {}), ClosedError);
    await assertRejects(() => dispatch.run(() => {}), ClosedError);
    await assertRejects(() => dispatch.submit(() => {}), ClosedError);
    await assertRejects(() => dispatch.ready(), ClosedError);
    await settle();
    for (const caller of blocked) assertInstanceOf(caller.value, ClosedError);
    assertEquals(closed.state, "pending");
    blocker.resolve();
    await dispatch.close();
    assertEquals(await accepted, "done");
    assertEmpty(dispatch);
  });

  const HALTS = {
    stopped: (dispatch) => dispatch.stop(),
    "at maxGo 0": (dispatch) => dispatch.maxGo = 0,
  };
  const close = (dispatch) => dispatch.close();
  for (const [name, halt] of Object.entries(HALTS)) {
    for (
      const [when, steps] of [["is", [halt, close]], ["becomes", [close, halt]]]
    ) {
      it(`cancels the tasks that need a slot if it ${when} ${name}`, async () => {
        const dispatch = new Dispatch(2);
        const go = deferred();
        const results = [
          dispatch.run(({ waitFor }) => waitFor(go.promise)),
          dispatch.run(() => go.promise.then(() => Promise.reject()), {
            retry: 1,
          }),
          dispatch.run(() => go.promise),
          dispatch.run(() => {}),
          dispatch.run(() => {}, { delay: 60_000 }),
        ].map(watch);
        await settle();
        for (const step of steps) step(dispatch);
        assertEquals(dispatch.length, 0);
        go.resolve("kept");
        await dispatch.close();
        assertEquals(results.splice(2, 1)[0].value, "kept");
        for (const { value } of results) assertInstanceOf(value, ClosedError);
        assertEmpty(dispatch);
      });
    }
  }

  it("cancels all at its timeout, and does not wait for grace", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch({ maxGo: 1, grace: 1000 });
    const stuck = block(dispatch);
    const waiting = watch(dispatch.run(() => {}));
    const closed = watch(dispatch.close({ timeout: 100 }));
    await advance(time, 99);
    const { signal } = stuck.task;
    assertEquals(closed.state, "pending");
    await advance(time, 1);
    assertEquals([closed.state, dispatch.running], ["resolved", 1]);
    assertInstanceOf(signal.reason, ClosedError);
    assertInstanceOf(waiting.value, ClosedError);
    await dispatch[Symbol.asyncDispose]();
    const idle = dispatch.idle();
    await advance(time, 1000);
    await idle;
    assertEquals(dispatch.stats().abandoned, 1);
  });

  it("leaves no timer when the tasks end before its timeout", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch();
    dispatch.enqueue(() => {});
    await dispatch.close({ timeout: 1000 });
    assertEquals(time.next(), false);
    await dispatch.close({ timeout: 1000 });
    assertEquals(time.next(), false);
  });
});

describe("Dispatch under await using", () => {
  it("lets tasks add tasks, and then closes", async () => {
    const dispatch = new Dispatch(1);
    {
      await using _ = dispatch;
      const link = (n) => () => n && dispatch.enqueue(link(n - 1));
      dispatch.enqueue(link(4));
    }
    assertEquals([dispatch.closed, dispatch.stats().succeeded], [true, 5]);
  });

  it("does not hang when it is stopped meanwhile", async () => {
    const dispatch = new Dispatch(1);
    {
      await using _ = dispatch;
      dispatch.enqueue(() => void dispatch.stop());
      dispatch.enqueue(never);
    }
    assertEquals(dispatch.stats().cancelled, 1);
  });
});

describe("Dispatch signal", () => {
  it("closes the dispatch and cancels every task with its reason", async () => {
    const { signal, abort, listeners } = countedSignal();
    const dispatch = new Dispatch({ maxGo: 1, signal });
    const running = block(dispatch);
    const waiting = watch(dispatch.run(() => {}));
    const blocked = watch(dispatch.submit(() => {}));
    await settle();
    abort("shutdown");
    running.resolve();
    await dispatch.idle();
    assertEquals([running.task.signal.reason, waiting.value], [
      "shutdown",
      "shutdown",
    ]);
    assertInstanceOf(blocked.value, ClosedError);
    assertEquals([dispatch.closed, listeners()], [true, 0]);
    assertEquals(new Dispatch({ signal }).closed, true);
  });

  it("is let go when the dispatch closes", async () => {
    const { signal, listeners } = countedSignal();
    await new Dispatch({ signal }).close();
    assertEquals(listeners(), 0);
  });
});
