import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import { Dispatch, FifoQueue, GroupQueue, LifoQueue } from "@maxgo/dispatch";
import {
  advance,
  assertEmpty,
  deferred,
  never,
  runTimers,
  settle,
  watch,
} from "../../support/helpers.ts";
import { assertDomException, block, plainQueue } from "./support.ts";

const QUEUES = {
  "the default queue": () => undefined,
  "a FifoQueue": () => new FifoQueue(),
  "a LifoQueue": () => new LifoQueue(),
  "a GroupQueue": () => new GroupQueue({ maxGo: 1 }),
  "a custom queue": () => plainQueue(),
};

describe("Task.waitFor", () => {
  for (const [name, makeQueue] of Object.entries(QUEUES)) {
    it(`lets parents await children at maxGo 1 in ${name}`, async () => {
      const dispatch = new Dispatch({ maxGo: 1, queue: makeQueue() });
      const fibonacci = (n) =>
        dispatch.run(async ({ waitFor }) => {
          if (n < 2) return n;
          const [a, b] = await waitFor(
            Promise.all([fibonacci(n - 1), fibonacci(n - 2)]),
          );
          assertEquals(dispatch.running, 1);
          return a + b;
        });
      assertEquals(await fibonacci(10), 55);
      assertEmpty(dispatch);
    });

    it(`passes a spent rate, and the tasks that wait for it, in ${name}`, async () => {
      using time = new FakeTime(0);
      const rate = { limit: 1, interval: 100 };
      const dispatch = new Dispatch({ maxGo: 1, rate, queue: makeQueue() });
      let other;
      const resumed = dispatch.run(async ({ waitFor }) => {
        await waitFor(Promise.resolve());
        other = dispatch.run(() => time.now, { key: -1 });
        await waitFor(Promise.resolve());
        return time.now;
      });
      await runTimers(time);
      assertEquals([await resumed, await other], [0, 100]);
    });
  }

  it("passes the spent rate of its group", async () => {
    using time = new FakeTime(0);
    const queue = new GroupQueue({ rate: { limit: 1, interval: 100 } });
    const dispatch = new Dispatch({ queue });
    const times = [0, 1].map(() =>
      dispatch.run(({ waitFor }) =>
        waitFor(Promise.resolve()).then(() => time.now)
      )
    );
    await runTimers(time);
    assertEquals(await Promise.all(times), [0, 100]);
  });

  it("counts in neither length nor running, and is spared by clear", async () => {
    const dispatch = new Dispatch(1);
    const child = deferred();
    const parent = watch(dispatch.run(({ waitFor }) => waitFor(child.promise)));
    const blocker = block(dispatch);
    await settle();
    child.reject("child failed");
    await settle();
    const { length, running, suspended } = dispatch.stats();
    assertEquals([length, running, suspended], [0, 1, 1]);
    assertEquals([dispatch.clear(), dispatch.get(1).state], [0, "suspended"]);
    assertEquals(parent.state, "pending", "it needs a slot even to throw");
    blocker.resolve();
    await dispatch.idle();
    assertEquals(parent, { state: "rejected", value: "child failed" });
  });

  it("takes the slot back with the last of overlapping calls", async () => {
    const dispatch = new Dispatch(1);
    const [first, second] = [deferred(), deferred()];
    const running = dispatch.run(({ waitFor }) =>
      Promise.all(
        [first, second].map(({ promise }) =>
          waitFor(promise).then(() => dispatch.running)
        ),
      )
    );
    await settle();
    second.resolve();
    await settle();
    first.resolve();
    assertEquals(await running, [1, 0]);
  });

  it("takes no slot for an earlier call once a later one waits", async () => {
    const dispatch = new Dispatch(1);
    const parent = block(dispatch);
    const other = block(dispatch);
    await settle();
    const earlier = parent.task.waitFor(Promise.resolve("earlier"));
    await settle();
    const later = parent.task.waitFor(dispatch.run(() => "later"));
    other.resolve();
    assertEquals([await earlier, await later], ["earlier", "later"]);
    parent.resolve();
    await dispatch.idle();
    assertEmpty(dispatch);
  });

  it("lets its function end first, and then only awaits", async () => {
    const dispatch = new Dispatch(1);
    const child = deferred();
    let left;
    const task = await dispatch.run((task) => {
      left = task.waitFor(child.promise);
      return task;
    });
    child.resolve("a");
    assertEquals([await left, await task.waitFor(Promise.resolve("b"))], [
      "a",
      "b",
    ]);
    assertEmpty(dispatch);
  });

  it("rejects at once when its task is cancelled", async () => {
    const dispatch = new Dispatch(1);
    const parent = block(dispatch);
    await settle();
    const waiting = parent.task.waitFor(never());
    dispatch.cancel(parent.id, "gone");
    await dispatch.idle();
    await settle();
    assertEquals(await assertRejects(() => waiting), "gone");
    const late = parent.task.waitFor(Promise.reject("unseen"));
    assertEquals(await assertRejects(() => late), "gone");
    assertEmpty(dispatch);
  });

  it("lets the timeout run on, and the task be retried", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch({
      timeout: 100,
      retry: { times: 1, delay: 0 },
    });
    const result = watch(dispatch.run(({ waitFor }) => waitFor(never())));
    await advance(time, 100);
    assertEquals(dispatch.get(1).attempt, 2);
    await advance(time, 100);
    assertDomException(result.value, "TimeoutError");
    assertEquals(time.next(), false);
    assertEmpty(dispatch);
  });
});
