import { assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { GroupQueue } from "@maxgo/dispatch";
import { advance, settle } from "../../support/helpers.ts";
import { bytes, setUp, tokens } from "./support.ts";

const rate = { limit: 2, interval: 100 };

describe("The total of a GroupQueue", () => {
  it("limits the slots of all groups together", async () => {
    using t = setUp({ total: { maxGo: 2 } });
    const [a] = [..."abc"].map((group) => t.hold(group, undefined, { group }));
    await advance(t.time, 5);
    a.resolve();
    assertEquals(await t.allStarts(), "a@0 b@0 c@5");
  });

  it("limits their rate, and lets groups take turns under it", async () => {
    using t = setUp({ total: { rate } });
    for (const group of "aaabbc") t.add(group, undefined, { group });
    assertEquals(await t.allStarts(), "a@0 b@0 c@100 a@100 b@200 a@200");
  });

  it("charges a budget beside the group's own of that name", async () => {
    using t = setUp({ ...tokens(6), total: tokens(10) });
    for (const group of "aabc") t.add(group, { tokens: 5 }, { group });
    assertEquals(await t.allStarts(), "a@0 b@0 c@100 a@100");
  });

  it("is replaced whole, and counts the tasks that already run", async () => {
    using t = setUp();
    t.hold("a");
    await settle();
    t.queue.total = { maxGo: 1, ...tokens(5) };
    t.add("b");
    await advance(t.time, 5);
    t.queue.total = { rate };
    assertEquals(t.queue.total, { rate });
    assertEquals(await t.allStarts(), "a@0 b@5");
  });

  it("reads back as a frozen copy, which can be spread into a new one", () => {
    const total = { budgets: { ...tokens(5).budgets, ...bytes(2).budgets } };
    const queue = new GroupQueue({ total });
    assertThrows(() => queue.total.maxGo = 1, TypeError);
    assertThrows(() => queue.total.budgets.bytes.limit = 1, TypeError);
    queue.total = { ...queue.total, maxGo: 3 };
    assertEquals(queue.total, { ...total, maxGo: 3 });
    queue.total = undefined;
    assertEquals(queue.total, {});
  });
});

describe("A heavy task that waits for a total budget", () => {
  /** The group "old" has had its turn, and "heavy" waits for all 10 tokens. */
  async function blocked(options) {
    const t = setUp({ total: tokens(10) }, options);
    t.old = t.suspend("old", { tokens: 1 }, { group: "old" });
    await settle();
    t.heavy = t.add("heavy", { tokens: 10 }, { group: "heavy" });
    await advance(t.time, 10);
    return t;
  }

  it("is passed by no later task of any group", async () => {
    using t = await blocked();
    t.add("light", { tokens: 1 }, { group: "old" });
    t.add("free", { tokens: 0 }, { group: "new" });
    assertEquals(await t.allStarts(), "old@0 heavy@100 light@200 free@200");
  });

  it("is not passed by a group with an older turn that becomes ready", async () => {
    using t = setUp({ total: tokens(10) });
    t.queue.pause("paused", 50);
    t.add("light", { tokens: 1 }, { group: "paused" });
    t.add("first", { tokens: 1 });
    t.add("heavy", { tokens: 10 });
    assertEquals(await t.allStarts(), "first@0 heavy@100 light@200");
  });

  it("is passed by lower keys, whose groups still take turns", async () => {
    using t = await blocked();
    for (const group of ["heavy", "heavy", "heavy", "b", "b"]) {
      t.add(group[0], { tokens: 1 }, { group, key: -1 });
    }
    t.add("light", { tokens: 1 }, { group: "old" });
    assertEquals(
      await t.allStarts(),
      "old@0 h@10 b@10 h@10 b@10 h@10 heavy@110 light@210",
    );
  });

  for (const options of [{}, { rate: { limit: 1, interval: 50 } }]) {
    const when = options.rate ? ", while the dispatch's rate is spent" : "";
    it(`is passed by a return from waitFor${when}`, async () => {
      using t = await blocked(options);
      t.dispatch.setKey(t.heavy, -1);
      t.old.resolve();
      assertEquals(await t.allStarts(), "old@0 old-back@10 heavy@100");
    });
  }

  it("frees the others at once when it is cancelled", async () => {
    using t = await blocked();
    t.add("light", { tokens: 1 });
    await advance(t.time, 10);
    t.dispatch.cancel(t.heavy);
    assertEquals(await t.allStarts(), "old@0 light@20");
  });

  it("blocks nobody while its own group would not start it", async () => {
    using t = await blocked();
    t.add("light", { tokens: 1 });
    t.queue.pause("heavy", 500);
    assertEquals(await t.allStarts(), "old@0 light@10 heavy@510");
  });

  it("is not passed by a return from waitFor if the budget is a held one", async () => {
    using t = setUp({ total: bytes(10) });
    const back = t.suspend("a", { bytes: 1 }, { group: "a" });
    const holder = t.hold("b", { bytes: 1 }, { group: "b" });
    await settle();
    t.add("heavy", { bytes: 10 });
    await settle();
    back.resolve();
    await advance(t.time, 10);
    holder.resolve();
    assertEquals(await t.allStarts(), "a@0 b@0 heavy@10 a-back@10");
  });
});
