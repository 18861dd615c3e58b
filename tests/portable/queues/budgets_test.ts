import {
  assertEquals,
  assertIsError,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { assertSpyCalls, stub } from "@std/testing/mock";
import { FakeTime } from "@std/testing/time";
import { Dispatch, GroupQueue } from "@maxgo/dispatch";
import { advance, range, runTimers, settle } from "../../support/helpers.ts";
import { bytes, setUp, tokens } from "./support.ts";

describe("A budget with an interval", () => {
  it("limits the costs of the starts in a sliding window", async () => {
    using t = setUp(tokens(10));
    t.add("a", { tokens: 6 });
    await advance(t.time, 30);
    t.add("b", { tokens: 4 });
    t.add("c", { tokens: 6 });
    t.add("d", { tokens: 4 });
    t.add("e", { tokens: 10 });
    assertEquals(await t.allStarts(), "a@0 b@30 c@100 d@130 e@230");
  });

  it("is kept for each group", async () => {
    using t = setUp(tokens(10));
    for (const group of "aab") t.add(group, { tokens: 10 }, { group });
    assertEquals(await t.allStarts(), "a@0 b@0 a@100");
  });

  it("charges each attempt", async () => {
    using t = setUp(tokens(10), { retry: { times: 2, delay: 0 } });
    t.add("a", { tokens: 5 }, {}, ({ attempt }) => {
      if (attempt < 3) throw new Error("flaky");
    });
    assertEquals(await t.allStarts(), "a@0 a@0 a@100");
  });

  it("neither charges nor delays a return from waitFor", async () => {
    using t = setUp(tokens(10));
    const a = t.suspend("a", { tokens: 10 });
    await settle();
    t.add("b", { tokens: 10 }, { key: -1 });
    await advance(t.time, 50);
    a.resolve();
    assertEquals(await t.allStarts(), "a@0 a-back@50 b@100");
  });

  it("starts a heavy task on time behind many small charges", async () => {
    using time = new FakeTime(0);
    const budgets = { tokens: { limit: 200, interval: 1000 } };
    const queue = new GroupQueue({ budgets });
    for (const id of range(200)) {
      queue.enqueue({ id, key: 0 });
      queue.release(queue.dequeue());
      time.tick(1);
    }
    const dispatch = new Dispatch({ queue });
    const start = dispatch.run(() => time.now, { cost: { tokens: 150 } });
    await runTimers(time);
    assertEquals(await start, 1149);
  });
});

describe("A budget without an interval", () => {
  it("is held with the slot", async () => {
    using t = setUp(bytes(10));
    const a = t.hold("a", { bytes: 6 });
    t.add("b", { bytes: 5 });
    await advance(t.time, 5000);
    a.resolve();
    assertEquals(await t.allStarts(), "a@0 b@5000");
  });

  it("is lent out by waitFor, and taken again for the return", async () => {
    using t = setUp(bytes(10));
    const a = t.suspend("a", { bytes: 10 });
    const b = t.hold("b", { bytes: 1 });
    await settle();
    a.resolve();
    await advance(t.time, 7);
    b.resolve();
    assertEquals(await t.allStarts(), "a@0 b@0 a-back@7");
  });

  it("stays held by a cancelled function until its grace has passed", async () => {
    using t = setUp(bytes(10), { grace: 40 });
    const a = t.hold("a", { bytes: 10 });
    t.add("b", { bytes: 10 });
    await settle();
    t.dispatch.cancel(a.id);
    assertEquals(await t.allStarts(), "a@0 b@40");
  });

  it("is free between attempts", async () => {
    using t = setUp(bytes(10), { retry: { times: 1, delay: 20 } });
    t.add("a", { bytes: 10 }, {}, ({ attempt }) => {
      if (attempt < 2) throw new Error("flaky");
    });
    t.add("b", { bytes: 10 });
    assertEquals(await t.allStarts(), "a@0 b@0 a@20");
  });
});

describe("The cost of a task", () => {
  it("is taken from all budgets at once, or from none", async () => {
    using t = setUp({
      budgets: { ...tokens(10).budgets, ...bytes(10).budgets },
    });
    const a = t.hold("a", { tokens: 1, bytes: 10 });
    t.add("b", { tokens: 9, bytes: 1 });
    await advance(t.time, 10);
    assertEquals(t.queue.get("").spent, { tokens: 1, bytes: 10 });
    a.resolve();
    assertEquals(await t.allStarts(), "a@0 b@10");
  });

  it("is 1 of each budget that it does not name", async () => {
    using t = setUp({
      budgets: {
        // A name that every object inherits must not be read as an amount.
        constructor: { limit: 2, interval: 10 },
        daily: { limit: 3, interval: 1000 },
      },
    });
    for (const name of "abc") t.add(name);
    t.add("d", {});
    assertEquals(await t.allStarts(), "a@0 b@0 c@10 d@1000");
  });

  it("is free at 0, even when the budget is overspent", async () => {
    using t = setUp(tokens(10));
    const id = t.add("a", { tokens: 10 });
    await settle();
    t.queue.setCost(id, { tokens: 50 });
    t.add("b", { tokens: 0 });
    assertEquals(await t.allStarts(), "a@0 b@0");
  });

  it("does not drift with fractions", async () => {
    using t = setUp(tokens(1));
    const costs = [...range(10).fill(0.1), 0.7, 0.2, 0.1, 0.3, 0.3, 0.4, 1e-9];
    for (const cost of costs) t.add("", { tokens: cost });
    assertEquals(
      await t.allStarts(),
      `${"@0 ".repeat(10)}${"@100 ".repeat(3)}${"@200 ".repeat(3)}@300`,
    );
  });

  it("is read when the task is added", async () => {
    using t = setUp(tokens(10));
    const cost = { tokens: 10 };
    t.add("a", cost);
    cost.tokens = 1;
    t.add("b", cost);
    assertEquals(await t.allStarts(), "a@0 b@100");
  });

  it("fails the task at once if it can never fit, and is not retried", async () => {
    using t = setUp({ ...tokens(10), total: bytes(5) }, { retry: 3 });
    const run = (cost) => t.dispatch.run(() => {}, { cost, delay: 60_000 });
    await assertRejects(
      () => run({ tokens: 11 }),
      RangeError,
      "cost.tokens must be at most 10, the limit of that budget: received 11",
    );
    await assertRejects(() => run({ bytes: 6 }), RangeError, "cost.bytes");
    await assertRejects(() => run({ token: 1 }), RangeError, "(tokens, bytes)");
    const { failed, retried } = t.dispatch.stats();
    assertEquals([failed, retried, t.queue.get("")], [3, 0, undefined]);
  });

  it("is reported to onError if it cannot fit and nobody awaits it", async () => {
    const errors = [];
    using t = setUp(tokens(0.5), { onError: (error) => errors.push(error) });
    t.add("a");
    assertEquals([await t.allStarts(), errors.length], ["", 1]);
    assertIsError(errors[0], RangeError, "received 1");
  });

  it("may name a budget that only another group has", async () => {
    using t = setUp();
    t.queue.configure("metered", tokens(10));
    t.add("a", { tokens: 99 });
    t.queue.configure("other", bytes(1));
    t.queue.configure("metered", undefined);
    await assertRejects(
      () => t.dispatch.run(() => {}, { cost: { tokens: 1 } }),
      RangeError,
    );
    assertEquals(await t.allStarts(), "a@0");
  });

  it("is ignored, with one warning, by a queue that has no budgets", async () => {
    using warn = stub(console, "warn");
    using t = setUp({ maxGo: 1 });
    for (const name of "ab") t.add(name, { tokens: 1e9 });
    assertEquals(await t.allStarts(), "a@0 b@0");
    assertSpyCalls(warn, 1);
  });
});

describe("A heavy task", () => {
  /** A group that has spent 6 of 10 tokens, with a heavy task and a light one. */
  async function blocked() {
    const t = setUp(tokens(10), { maxGo: 1 });
    t.add("first", { tokens: 6 });
    t.heavy = t.add("heavy", { tokens: 10 });
    t.light = t.add("light", { tokens: 1 });
    await advance(t.time, 10);
    return t;
  }

  it("is not passed in its group, holds no slot, and blocks no other group", async () => {
    using t = await blocked();
    assertEquals([t.dispatch.running, t.dispatch.length], [0, 2]);
    t.add("other", { tokens: 10 }, { group: "other" });
    assertEquals(await t.allStarts(), "first@0 other@10 heavy@100 light@200");
  });

  it("is passed by a lower key", async () => {
    using t = await blocked();
    t.dispatch.setKey(t.light, -1);
    assertEquals(await t.allStarts(), "first@0 light@10 heavy@110");
  });

  it("frees the others at once when it is cancelled", async () => {
    using t = await blocked();
    t.dispatch.cancel(t.heavy);
    assertEquals(await t.allStarts(), "first@0 light@10");
  });

  it("is not passed while it waits for a held budget", async () => {
    using t = setUp(bytes(10));
    const first = t.hold("first", { bytes: 1 });
    t.add("heavy", { bytes: 10 });
    t.add("light", { bytes: 1 });
    assertEquals(await t.startsSoFar(), "first@0");
    first.resolve();
    assertEquals(await t.startsSoFar(), "first@0 heavy@0 light@0");
  });
});

describe("A changed budget", () => {
  it("still counts the recent charges, and starts work when raised", async () => {
    using t = setUp(tokens(10));
    for (const name of "abc") t.add(name, { tokens: 10 });
    await advance(t.time, 10);
    t.queue.configure("", tokens(20));
    assertEquals(await t.allStarts(), "a@0 b@10 c@100");
  });

  it("applies a new interval to the recent charges", async () => {
    using t = setUp(tokens(10));
    for (const name of "ab") t.add(name, { tokens: 10 });
    await advance(t.time, 10);
    t.queue.configure("", { budgets: { tokens: { limit: 10, interval: 30 } } });
    assertEquals(await t.allStarts(), "a@0 b@30");
  });

  it("starts a task that no longer fits once it is wholly unused", async () => {
    using t = setUp(tokens(10));
    t.add("a", { tokens: 3 });
    t.add("b", { tokens: 8 });
    t.add("c", { tokens: 8 }, { delay: 20 });
    await settle();
    t.queue.configure("", tokens(5));
    assertEquals(await t.allStarts(), "a@0 b@100 c@200");
  });

  it("is overridden name by name, until the group is reset", async () => {
    using t = setUp({
      budgets: { ...tokens(10).budgets, ...bytes(10).budgets },
    });
    t.queue.configure("", tokens(Infinity));
    t.queue.configure("", {
      budgets: { pages: { limit: 3 }, bytes: undefined },
    });
    t.hold("a", { tokens: 500, bytes: 2 });
    await settle();
    assertEquals(t.queue.get("").spent, { tokens: 500, bytes: 2, pages: 1 });
    t.queue.configure("", undefined);
    assertEquals(t.queue.get("").spent, { tokens: 500, bytes: 2 });
  });

  it("forgets nothing by being lifted for a moment", async () => {
    using t = setUp({ total: tokens(10) });
    t.add("a", { tokens: 10 });
    await settle();
    t.queue.total = bytes(1);
    t.queue.total = {};
    t.queue.total = tokens(10);
    t.add("b", { tokens: 1 });
    assertEquals(await t.allStarts(), "a@0 b@100");
  });

  it("starts afresh if it gains or loses its interval", async () => {
    using t = setUp(tokens(10));
    const a = t.hold("a", { tokens: 10 });
    t.hold("b", { tokens: 7 });
    await settle();
    t.queue.configure("", { budgets: { tokens: { limit: 10 } } });
    a.resolve();
    assertEquals(await t.startsSoFar(), "a@0 b@0");
    assertEquals(t.queue.get("").spent, { tokens: 7 });
  });
});

describe("The options of budgets", () => {
  const BAD = [
    [{ budgets: [] }, TypeError, "plain object"],
    [{ budgets: new Map() }, TypeError, "plain object"],
    [{ budgets: null }, TypeError, "budgets must be an object"],
    [{ budgets: { a: 5 } }, TypeError, "budgets.a must be an object"],
    [{ budgets: { a: {} } }, TypeError, "budgets.a.limit"],
    [{ budgets: { a: { limit: 0 } } }, RangeError, "budgets.a.limit"],
    [{ budgets: { a: { limit: NaN } } }, RangeError, "budgets.a.limit"],
    [{ budgets: { a: { limit: 1, interval: 0 } } }, RangeError, "a.interval"],
    [{ maxGo: 1.5 }, RangeError, "maxGo"],
  ];

  it("are checked wherever they are given, and a bad one changes nothing", () => {
    const queue = new GroupQueue({ total: bytes(1) });
    for (const [limits, ...error] of BAD) {
      assertThrows(() => new GroupQueue(limits), ...error);
      assertThrows(() => new GroupQueue({ total: limits }), error[0], "total.");
      assertThrows(() => queue.configure("a", limits), ...error);
      assertThrows(() => queue.total = limits, ...error);
    }
    assertThrows(() => queue.total = null, TypeError, "total must be");
    assertEquals([queue.total, queue.get("a")], [bytes(1), undefined]);
  });

  it("draw a warning for a name that is not known", () => {
    using warn = stub(console, "warn");
    new GroupQueue({ budgets: { tokens: { limit: 1, perMinute: true } } });
    assertEquals(warn.calls.map(({ args }) => args), [
      ['A budget ignores the unknown option "perMinute"'],
    ]);
  });

  it("refuse a cost that is not an amount", () => {
    const dispatch = new Dispatch({ queue: new GroupQueue(tokens(10)) });
    for (const amount of [-1, NaN, Infinity]) {
      const cost = { tokens: amount };
      assertThrows(() => dispatch.enqueue(() => {}, { cost }), RangeError);
    }
  });
});

describe("Budgets in a queue that is used alone", () => {
  const task = (id, amount) => ({ id, key: 0, cost: { bytes: amount } });

  it("are held from dequeue until release", () => {
    const queue = new GroupQueue(bytes(10));
    queue.enqueue(task(1, 6));
    queue.enqueue(task(2, 6));
    const first = queue.dequeue();
    assertEquals([first.id, queue.dequeue()], [1, undefined]);
    queue.release(first);
    assertEquals([queue.dequeue().id, queue.setCost(1, {})], [2, false]);
  });

  it("make enqueue throw for a bad cost", () => {
    const queue = new GroupQueue(bytes(10));
    assertThrows(() => queue.enqueue(task(1, 11)), RangeError, "at most 10");
    assertThrows(() => queue.enqueue(task(1, "1")), TypeError, "task.cost");
    assertEquals([queue.length, [...queue.groups()]], [0, []]);
  });

  it("are not lost if a task is dequeued again before its release", () => {
    const queue = new GroupQueue(bytes(10));
    const twice = task(1, 4);
    for (const _ of range(2)) {
      queue.enqueue(twice);
      queue.dequeue();
    }
    range(2).forEach(() => queue.release(twice));
    queue.enqueue(task(2, 10));
    assertEquals(queue.dequeue()?.id, 2);
  });
});
