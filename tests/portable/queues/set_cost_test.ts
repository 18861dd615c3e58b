import { assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { advance, settle } from "../../support/helpers.ts";
import { bytes, setUp, tokens } from "./support.ts";

describe("setCost", () => {
  for (const where of ["group", "total"]) {
    const limits = (given) => where === "total" ? { total: given } : given;

    it(`starts waiting work at once with a refund to the ${where}`, async () => {
      using t = setUp(limits(tokens(10)));
      const ended = t.add("a", { tokens: 10 });
      t.add("b", { tokens: 7 });
      t.add("c", { tokens: 3 });
      await advance(t.time, 20);
      assertEquals(t.queue.setCost(ended, { tokens: 3 }), true);
      assertEquals(await t.allStarts(), "a@0 b@20 c@100");
    });

    it(`counts an excess from now, beyond the limit of the ${where}`, async () => {
      using t = setUp(limits(tokens(10)));
      const id = t.add("a", { tokens: 5 });
      await advance(t.time, 40);
      t.queue.setCost(id, { tokens: 25 });
      t.add("b", { tokens: 1 });
      assertEquals(await t.allStarts(), "a@0 b@140");
    });

    it(`changes what a running task holds of the ${where}`, async () => {
      using t = setUp(limits(bytes(10)));
      const a = t.hold("a", { bytes: 1 });
      await settle();
      t.queue.setCost(a.id, { bytes: 30 });
      t.add("b", { bytes: 5 });
      await advance(t.time, 10);
      t.queue.setCost(a.id, { bytes: 5 });
      assertEquals(await t.allStarts(), "a@0 b@10");
    });
  }

  it("changes only the names given, and takes back the latest excess first", async () => {
    using t = setUp({
      budgets: { ...tokens(10).budgets, ...bytes(10).budgets },
    });
    const { id } = t.hold("a", { tokens: 4, bytes: 2 });
    await advance(t.time, 50);
    for (const amount of [9, 9, 12, 6]) t.queue.setCost(id, { tokens: amount });
    assertEquals(t.queue.get("").spent, { tokens: 6, bytes: 2 });
    await advance(t.time, 50);
    assertEquals(t.queue.get("").spent, { tokens: 2, bytes: 2 });
  });

  it("charges only the excess for a task that outlasts its window", async () => {
    using t = setUp(tokens(10));
    const { id } = t.hold("a", { tokens: 4 });
    const spent = [];
    for (const amount of [7, 2, 3]) {
      await advance(t.time, 200);
      assertEquals(t.queue.setCost(id, { tokens: amount }), true);
      spent.push(t.queue.get("").spent.tokens);
    }
    assertEquals(spent, [3, 0, 1]);
  });

  it("holds for the return from waitFor", async () => {
    using t = setUp(bytes(10));
    const a = t.suspend("a", { bytes: 10 });
    t.hold("b", { bytes: 6 });
    a.resolve();
    await advance(t.time, 10);
    t.queue.setCost(a.id, { bytes: 4 });
    assertEquals(await t.allStarts(), "a@0 b@0 a-back@10");
  });

  it("corrects the latest start, and a retry is charged the task's own cost", async () => {
    using t = setUp(tokens(100), { retry: { times: 1, delay: 10 } });
    const spent = [];
    t.add("a", { tokens: 20 }, {}, ({ id, attempt }) => {
      spent.push(t.queue.get("").spent.tokens);
      t.queue.setCost(id, { tokens: attempt });
      if (attempt === 1) throw new Error("flaky");
    });
    await t.allStarts();
    assertEquals([...spent, t.queue.get("").spent.tokens], [20, 21, 3]);
  });

  it("returns false before the start, and once the ended task's charge has expired", async () => {
    using t = setUp(tokens(10));
    const id = t.add("a", { tokens: 5 });
    const answers = [];
    const ask = () => answers.push(t.queue.setCost(id, { tokens: 5 }));
    ask();
    for (const ms of [99, 1]) {
      await advance(t.time, ms);
      ask();
    }
    assertEquals(answers, [false, true, false]);
    assertEquals([t.queue.setCost(99, {}), t.queue.get("")], [
      false,
      undefined,
    ]);
  });

  it("returns false for an ended task that only held its cost", async () => {
    using t = setUp(bytes(10));
    const id = t.add("a", { bytes: 5 });
    await settle();
    assertEquals(t.queue.setCost(id, { bytes: 9 }), false);
  });

  it("returns false on a queue that has no budgets, or none any more", async () => {
    using t = setUp({ total: tokens(10) });
    const a = t.hold("a");
    await settle();
    t.queue.total = {};
    const b = t.hold("b");
    await settle();
    for (const { id } of [a, b]) {
      assertEquals(t.queue.setCost(id, { tokens: 1 }), false);
    }
  });

  it("refuses a bad cost, and then changes nothing", async () => {
    using t = setUp(tokens(10));
    const { id } = t.hold("a", { tokens: 5 });
    await settle();
    const refuses = (cost, ...error) =>
      assertThrows(() => t.queue.setCost(id, cost), ...error);
    refuses({ tokens: 1, token: 1 }, RangeError, '"token"');
    refuses({ tokens: -1 }, RangeError, "cost.tokens");
    refuses({ tokens: undefined }, TypeError, "cost.tokens");
    refuses(3, TypeError, "cost must be an object");
    assertEquals(t.queue.get("").spent, { tokens: 5 });
  });
});
