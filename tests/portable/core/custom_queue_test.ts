import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { assertSpyCalls, spy, stub } from "@std/testing/mock";
import { FakeTime } from "@std/testing/time";
import { Dispatch } from "@maxgo/dispatch";
import {
  advance,
  assertEmpty,
  runTimers,
  settle,
  watch,
} from "../../support/helpers.ts";
import { block, plainQueue, throwing } from "./support.ts";

/** Runs three tasks through a queue, and gives how each of them ended. */
async function runThree(queue, meanwhile = () => {}) {
  const dispatch = new Dispatch({ maxGo: 1, queue });
  const results = [1, 2, 3].map((n) => watch(dispatch.run(() => n)));
  meanwhile(dispatch);
  await dispatch.idle();
  await settle();
  assertEmpty(dispatch);
  return results.map(({ value }) => value);
}

describe("A custom queue", () => {
  it("needs only three members", async () => {
    const queue = plainQueue();
    const results = await runThree(queue, (dispatch) => {
      assertEquals(dispatch.setKey(2, -1), false);
      dispatch.cancel(1, "first");
      dispatch.cancel(3, "last");
      assertEquals(dispatch.length, 1);
    });
    assertEquals([results, queue.length], [["first", 2, "last"], 0]);
  });

  it("is drained of cancelled tasks while others still run", async () => {
    const queue = plainQueue();
    const dispatch = new Dispatch({ maxGo: 1, queue });
    const blocker = block(dispatch);
    dispatch.cancel(dispatch.enqueue(() => {}));
    await settle();
    assertEquals([dispatch.running, queue.length], [1, 0]);
    blocker.resolve();
    await dispatch.idle();
  });

  it("is told to release each task that it gave out, skipped ones too", async () => {
    const released = [];
    const queue = plainQueue(() => ({
      release: ({ id }) => released.push(id),
    }));
    await runThree(queue, (dispatch) => dispatch.cancel(2));
    assertEquals(released, [1, 2, 3]);
  });

  it("sees that a task is resuming, which passes a spent rate", async () => {
    const seen = [];
    const queue = plainQueue((tasks) => ({
      enqueue: (task) => seen.push(task.resuming) && tasks.push(task),
      release() {},
    }));
    const dispatch = new Dispatch({ queue, rate: { limit: 1, interval: 1e9 } });
    await dispatch.run(({ waitFor }) => waitFor(Promise.resolve()));
    assertEquals(seen, [false, true]);
  });

  it("is asked again when it wakes the dispatch, now or after a delay", async () => {
    using time = new FakeTime(0);
    let wake;
    let allowed = 0;
    const queue = plainQueue((tasks) => ({
      connect: (given) => wake = given,
      dequeue: () => allowed && (allowed--, tasks.shift()) || undefined,
    }));
    const dispatch = new Dispatch({ queue });
    wake(300);
    wake(100);
    assertEquals(time.next(), false, "an idle dispatch holds no timer");
    const starts = [1, 2, 3].map(() => dispatch.run(() => time.now));
    await advance(time, 50);
    allowed = 1;
    wake();
    await advance(time, 1);
    allowed = 1;
    await advance(time, 49);
    allowed = 1;
    await runTimers(time);
    assertEquals(await Promise.all(starts), [50, 100, 300]);
  });
});

describe("A custom queue that throws", () => {
  it("from enqueue fails that task alone", async () => {
    const queue = plainQueue((tasks) => ({
      enqueue: (task) => task.id === 2 ? throwing("full")() : tasks.push(task),
    }));
    assertEquals(await runThree(queue), [1, "full", 3]);
  });

  it("from enqueue fails a task that is retried or resumes", async () => {
    for (
      const fn of [throwing(), ({ waitFor }) => waitFor(Promise.resolve())]
    ) {
      let calls = 0;
      const queue = plainQueue((tasks) => ({
        enqueue: (task) => calls++ ? throwing("full")() : tasks.push(task),
      }));
      const dispatch = new Dispatch({ queue, retry: { times: 3, delay: 0 } });
      assertEquals(await assertRejects(() => dispatch.run(fn)), "full");
      await dispatch.idle();
      assertEmpty(dispatch);
    }
  });

  it("from dequeue now and then loses only what it drops", async () => {
    using logged = stub(console, "error");
    for (
      const [drops, expected] of [[false, [1, 2, 3]], [true, [1, "oops", 3]]]
    ) {
      let calls = 0;
      const queue = plainQueue((tasks) => ({
        dequeue() {
          if (++calls !== 2) return tasks.shift();
          if (drops) tasks.shift();
          throw "oops";
        },
      }));
      assertEquals(await runThree(queue), expected);
    }
    assertSpyCalls(logged, 2);
  });

  it("from every dequeue fails the tasks in it", async () => {
    using _ = stub(console, "error");
    const queue = plainQueue(() => ({ dequeue: throwing("broken") }));
    assertEquals(await runThree(queue), ["broken", "broken", "broken"]);
  });

  it("or gives out what it does not hold, fails the tasks in it", async () => {
    using _ = stub(console, "error");
    for (const give of [(tasks) => tasks[0], (tasks) => ({ ...tasks[0] })]) {
      const queue = plainQueue((tasks) => ({ dequeue: () => give(tasks) }));
      const results = await runThree(queue);
      assertEquals(results[2].name, "TypeError");
    }
  });

  it("from setKey, remove or release is logged, and harms nothing", async () => {
    using logged = stub(console, "error");
    const fault = spy(throwing("fault"));
    const queue = plainQueue(() => ({
      setKey: fault,
      remove: fault,
      release: fault,
    }));
    const results = await runThree(queue, (dispatch) => {
      assertEquals([dispatch.setKey(1, 1), dispatch.cancel(2, "c")], [
        false,
        true,
      ]);
    });
    assertEquals(results, [1, "c", 3]);
    assertSpyCalls(logged, 5);
  });
});
