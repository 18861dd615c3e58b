import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Dispatch } from "@maxgo/dispatch";
import { assertEmpty, range, settle } from "../../support/helpers.ts";
import { block } from "./support.ts";

describe("Dispatch ids", () => {
  it("count from 1 in order of acceptance, however a task is added", async () => {
    const dispatch = new Dispatch();
    assertEquals(await dispatch.submit(() => {}), 1);
    assertEquals(dispatch.enqueue(() => {}), 2);
    assertThrows(() => dispatch.enqueue(null));
    const third = dispatch.run(({ id }) => id);
    assertEquals([third.id, await third], [3, 3]);
  });

  it("stay the same through retries", async () => {
    const seen = [];
    await new Dispatch().run(({ id, attempt }) => {
      if (seen.push([id, attempt]) < 3) throw new Error("again");
    }, { retry: { times: 2, delay: 0 } });
    assertEquals(seen, [[1, 1], [1, 2], [1, 3]]);
  });
});

describe("Dispatch starts", () => {
  it("no task inside the call that adds it", async () => {
    const dispatch = new Dispatch();
    let calls = 0;
    dispatch.submit(() => calls++);
    dispatch.enqueue(() => calls++);
    dispatch.run(() => calls++);
    assertEquals([calls, dispatch.length, dispatch.running], [0, 3, 0]);
    await dispatch.idle();
    assertEquals(calls, 3);
  });

  it("the lowest key of one synchronous run first, though slots are free", async () => {
    const dispatch = new Dispatch({ autoStart: false });
    const order = [];
    const add = (key) => dispatch.enqueue(() => order.push(key), { key });
    add(3);
    dispatch.start();
    add(1);
    dispatch.maxGo = 10;
    [Infinity, 2, -Infinity].forEach(add);
    await dispatch.idle();
    assertEquals(order, [-Infinity, 1, 2, 3, Infinity]);
  });

  it("the task that is best at the moment a slot frees", async () => {
    const dispatch = new Dispatch(1);
    const order = [];
    const blocker = block(dispatch);
    dispatch.enqueue(() => order.push("early"), { key: 5 });
    await settle();
    dispatch.enqueue(() => order.push("late"), { key: 1 });
    blocker.resolve();
    await dispatch.idle();
    assertEquals(order, ["late", "early"]);
  });

  it("equal keys first in, first out", async () => {
    const dispatch = new Dispatch(3);
    const order = [];
    for (const n of range(1000)) dispatch.enqueue(() => order.push(n));
    await dispatch.idle();
    assertEquals(order, range(1000));
  });

  it("a function with no `this`, and a task that can be taken apart", async () => {
    const seen = await new Dispatch().run(async function (task) {
      const { id, attempt, waitFor } = { ...task };
      return [this, id, attempt, await waitFor(Promise.resolve("x"))];
    });
    assertEquals(seen, [undefined, 1, 1, "x"]);
  });
});

describe("Dispatch.maxGo", () => {
  it("is Infinity by default, and the number given otherwise", async () => {
    assertEquals(new Dispatch(3).maxGo, 3);
    const dispatch = new Dispatch();
    const blockers = range(100).map(() => block(dispatch));
    await Promise.all(range(3).map(() => dispatch.run(() => {})));
    assertEquals([dispatch.maxGo, dispatch.running], [Infinity, 100]);
    for (const blocker of blockers) blocker.resolve();
    await dispatch.idle();
  });

  it("starts work when raised, and interrupts nothing when lowered", async () => {
    const dispatch = new Dispatch(0);
    const blockers = range(5).map(() => block(dispatch));
    const counts =
      async () => (await settle(), [dispatch.running, dispatch.length]);
    assertEquals(await counts(), [0, 5]);
    dispatch.maxGo = 3;
    assertEquals(await counts(), [3, 2]);
    dispatch.maxGo = 1;
    blockers[0].resolve();
    blockers[1].resolve();
    assertEquals(await counts(), [1, 2]);
    assert(!blockers[2].task.signal.aborted);
    blockers[2].resolve();
    assertEquals(await counts(), [1, 1]);
    for (const blocker of blockers) blocker.resolve();
    await dispatch.idle();
    assertEquals(dispatch.maxLength, 5);
    assertEmpty(dispatch);
  });
});
