import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { assertSpyCalls, spy } from "@std/testing/mock";
import { FakeTime } from "@std/testing/time";
import { Dispatch, FifoQueue, GroupQueue, LifoQueue } from "@maxgo/dispatch";
import {
  advance,
  assertEmpty,
  deferred,
  never,
  range,
  runTimers,
  settle,
  watch,
} from "../../support/helpers.ts";
import { assertDomException, block, countedSignal } from "./support.ts";

describe("Dispatch.cancel", () => {
  it("ends a waiting task at once, which spends no slot and no rate", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch({ rate: { limit: 1, interval: 1000 } });
    const fn = spy();
    const queued = dispatch.run(fn);
    const delayed = dispatch.run(fn, { delay: 50 });
    assertEquals([dispatch.cancel(1), dispatch.cancel(2, null)], [true, true]);
    assertEquals([dispatch.length, time.next()], [0, false]);
    const results = [queued, delayed].map(watch);
    assertEquals(await dispatch.run(() => "at once"), "at once");
    assertDomException(results[0].value, "AbortError");
    assertEquals(results[1], { state: "rejected", value: null });
    assertSpyCalls(fn, 0);
  });

  it("ends a running task at once, which keeps its slot until it returns", async () => {
    const dispatch = new Dispatch({ maxGo: 1, retry: 3 });
    const work = deferred();
    const fn = spy(({ signal }) =>
      work.promise.then(() => signal.throwIfAborted())
    );
    const result = dispatch.run(fn);
    const next = watch(dispatch.run(() => {}));
    await settle();
    dispatch.cancel(result.id, "enough");
    assertEquals(await assertRejects(() => result), "enough");
    await settle();
    assertEquals(fn.calls[0].args[0].signal.reason, "enough");
    assertEquals([dispatch.running, next.state], [1, "pending"]);
    assertEquals(dispatch.cancel(result.id), false);
    work.resolve();
    await dispatch.idle();
    assertSpyCalls(fn, 1);
    assertEmpty(dispatch);
  });

  it("lets a task cancel itself", async () => {
    const dispatch = new Dispatch(1);
    const result = dispatch.run(({ id }) => dispatch.cancel(id, "self"));
    assertEquals(await assertRejects(() => result), "self");
    await dispatch.idle();
    assertEmpty(dispatch);
  });

  it("gives false for an id that is unknown, as do setKey and get", async () => {
    const dispatch = new Dispatch();
    await dispatch.run(() => {});
    dispatch.enqueue(() => {});
    for (
      const id of [
        1,
        0,
        -2,
        2.5,
        66,
        NaN,
        2 ** 32 + 2,
        "2",
        2n,
        null,
        undefined,
      ]
    ) {
      assertEquals(
        [dispatch.cancel(id), dispatch.setKey(id, 1), dispatch.get(id)],
        [false, false, undefined],
      );
    }
    await dispatch.idle();
  });
});

describe("Dispatch.clear", () => {
  it("cancels the waiting tasks alone, and counts them", async () => {
    const dispatch = new Dispatch(1);
    const blocker = block(dispatch);
    const waiting = [{}, { delay: 60_000 }]
      .map((options) => watch(dispatch.run(() => {}, options)));
    await settle();
    assertEquals([dispatch.clear(), dispatch.clear()], [2, 0]);
    blocker.resolve();
    await dispatch.idle();
    for (const { value } of waiting) assertDomException(value, "AbortError");
    assertEquals(dispatch.stats().succeeded, 1);
  });
});

describe("A task's signal", () => {
  it("cancels all that share it, through one listener", async () => {
    const { signal, abort, listeners } = countedSignal();
    const dispatch = new Dispatch(2);
    const work = deferred();
    const results = range(100)
      .map(() => watch(dispatch.run(() => work.promise, { signal })));
    await settle();
    assertEquals(listeners(), 1);
    abort("why");
    assertEquals([dispatch.stats().cancelled, listeners()], [100, 0]);
    work.resolve();
    await dispatch.idle();
    assertEquals(new Set(results.map(({ value }) => value)), new Set(["why"]));
  });

  it("is let go when its tasks end, and can serve again", async () => {
    const { signal, abort, listeners } = countedSignal();
    const dispatch = new Dispatch(1);
    await dispatch.run(() => {}, { signal });
    assertEquals(listeners(), 0);
    const again = dispatch.run(() => {}, { signal });
    abort("later");
    assertEquals(await assertRejects(() => again), "later");
  });

  it("that has aborted gives a task that is accepted and cancelled", async () => {
    const dispatch = new Dispatch();
    const fn = spy();
    const result = dispatch.run(fn, { signal: AbortSignal.abort("before") });
    assertEquals([result.id, await assertRejects(() => result)], [1, "before"]);
    assertEquals(dispatch.stats().cancelled, 1);
    assertSpyCalls(fn, 0);
  });
});

describe("Dispatch.setKey", () => {
  for (const queue of [undefined, new GroupQueue()]) {
    const name = queue ? "a GroupQueue" : "the default queue";
    it(`moves queued and delayed tasks in ${name}`, async () => {
      using time = new FakeTime();
      const dispatch = new Dispatch({ maxGo: 1, queue });
      const order = [];
      const blocker = block(dispatch);
      for (const delay of [0, 0, 0, 10]) {
        dispatch.enqueue(({ id }) => order.push(id), { delay });
      }
      await settle();
      assertEquals(
        [[1, 0], [2, 1], [4, -1], [5, -2]].map((args) =>
          dispatch.setKey(...args)
        ),
        [false, true, true, true],
      );
      assertEquals(dispatch.get(5).key, -2);
      await advance(time, 10);
      blocker.resolve();
      await dispatch.idle();
      assertEquals(order, [5, 4, 3, 2]);
    });
  }

  it("gives false where the queue ignores keys", () => {
    for (const queue of [new FifoQueue(), new LifoQueue()]) {
      const dispatch = new Dispatch({ queue });
      for (const delay of [0, 1000]) {
        const id = dispatch.enqueue(() => {}, { delay });
        assertEquals([dispatch.setKey(id, 1), dispatch.get(id).key], [
          false,
          0,
        ]);
      }
      dispatch.clear();
    }
  });
});

describe("A task's timeout", () => {
  it("runs from its start, aborts its signal and fails it", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch({ timeout: 100 });
    let signal;
    const result = watch(dispatch.run((task) => {
      signal = task.signal;
      return new Promise((resolve) =>
        signal.addEventListener("abort", resolve)
      );
    }, { delay: 500 }));
    await advance(time, 500);
    await advance(time, 99);
    assertEquals(result.state, "pending");
    await advance(time, 1);
    assertDomException(result.value, "TimeoutError");
    assertEquals(signal.reason === result.value, true);
    assertEquals([dispatch.stats().failed, dispatch.stats().abandoned], [1, 0]);
    assertEquals(time.next(), false);
  });

  it("overrides the default, with Infinity for none", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch({ timeout: 100 });
    const endless = block(dispatch, { timeout: Infinity });
    const longer = block(dispatch, { timeout: 300 });
    await advance(time, 299);
    longer.resolve();
    await advance(time, 1e9);
    endless.resolve();
    await dispatch.idle();
    assertEquals(dispatch.stats().succeeded, 2);
  });

  it("leaves the slot taken until grace passes, and frees it only once", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch({ maxGo: 1, onError() {} });
    const stuck = block(dispatch, { timeout: 100 });
    const next = block(dispatch);
    await advance(time, 100 + 9_999);
    assertEquals(next.task, undefined);
    await advance(time, 1);
    assertEquals([next.task.id, dispatch.stats().abandoned], [2, 1]);
    stuck.reject("late");
    await settle();
    assertEquals(dispatch.running, 1);
    next.resolve();
    await dispatch.idle();
    assertEmpty(dispatch);
  });

  it("holds the retry back until the old call returns or is abandoned", async () => {
    using time = new FakeTime(0);
    const dispatch = new Dispatch({ timeout: 100, grace: 1000 });
    const starts = [];
    const work = [
      () => new Promise((end) => setTimeout(end, 400)),
      never,
      () => "ok",
    ];
    const result = dispatch.run(({ attempt }) => {
      starts.push(time.now);
      return work[attempt - 1]();
    }, { retry: { times: 2, delay: 50 } });
    await advance(time, 200);
    assertEquals([dispatch.length, dispatch.running], [1, 1]);
    await runTimers(time);
    assertEquals([await result, starts], ["ok", [0, 400, 1500]]);
  });

  it("yields to a cancel by its abort listener", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch({ timeout: 10, retry: 3, grace: 0 });
    const result = watch(dispatch.run(({ id, signal }) => {
      signal.addEventListener("abort", () => dispatch.cancel(id, "mine"));
      return never();
    }));
    await runTimers(time);
    assertEquals(result.value, "mine");
    assertEmpty(dispatch);
  });
});
