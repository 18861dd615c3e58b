import { assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { advance, range, settle } from "../../support/helpers.ts";
import { bytes, setUp, tokens } from "./support.ts";

const rate = { limit: 1, interval: 100 };

describe("GroupQueue.get and groups", () => {
  it("give a group's tasks, limits and spending", async () => {
    using t = setUp({ maxGo: 3, rate: { ...rate, limit: 5 }, ...tokens(1) });
    for (const _ of range(4)) t.hold("", { tokens: 0.1 }, { group: "a" });
    await settle();
    const info = {
      group: "a",
      length: 1,
      running: 3,
      maxGo: 3,
      rate: { limit: 5, interval: 100 },
      spent: { tokens: 0.3 },
      waitingFor: "maxGo",
    };
    assertEquals([t.queue.get("a"), ...t.queue.groups()], [info, info]);
    assertThrows(() => t.queue.get(1), TypeError, "group");
  });

  const REASONS = [
    ["maxGo", { maxGo: 1 }],
    ["rate", { rate }],
    ["budget", tokens(1)],
    ["budget", bytes(1)],
    ["total", { total: { maxGo: 1 } }],
    ["total", { total: { rate } }],
    ["total", { total: tokens(1) }],
    ["total", { total: bytes(1) }],
  ];
  it("say what the next task waits for", async () => {
    for (const [reason, limits] of REASONS) {
      using t = setUp(limits);
      t.hold("a");
      await settle();
      assertEquals(t.queue.get("").waitingFor, undefined);
      t.hold("b");
      await settle();
      assertEquals(t.queue.get("").waitingFor, reason);
      t.queue.pause("", 5);
      assertEquals(t.queue.get("").waitingFor, "pause");
    }
  });

  it("give no reason if only the dispatch is full", async () => {
    using t = setUp({ total: tokens(5) }, { maxGo: 1 });
    for (const name of "ab") t.hold(name);
    await settle();
    assertEquals(t.queue.get("").waitingFor, undefined);
  });

  it('say "total" for a task behind a heavy one of another group', async () => {
    using t = setUp({ total: tokens(5) });
    for (const [group, cost] of [["a", 1], ["b", 5], ["c", 1]]) {
      t.add(group, { tokens: cost }, { group });
    }
    await settle();
    assertEquals(t.queue.get("c").waitingFor, "total");
  });

  it("know a group while it has a charge, a pause or an override", async () => {
    using t = setUp(tokens(5));
    const names = () => [...t.queue.groups()].map(({ group }) => group).sort();
    t.add("", {}, { group: "charged" });
    t.queue.pause("paused", 150);
    t.queue.configure("configured", { maxGo: 2 });
    await advance(t.time, 99);
    assertEquals(names(), ["charged", "configured", "paused"]);
    t.time.tick(1);
    assertEquals(names(), ["configured", "paused"]);
    t.time.tick(50);
    assertEquals([t.queue.get("paused"), ...t.queue.groups()], [undefined, {
      group: "configured",
      length: 0,
      running: 0,
      maxGo: 2,
      spent: { tokens: 0 },
    }]);
  });

  it("forget thousands of idle groups, and keep the busy one", async () => {
    using t = setUp({ maxGo: 1 });
    t.hold("", undefined, { group: "busy" });
    await Promise.all(
      range(1500).map((n) => t.dispatch.run(() => {}, { group: `${n}` })),
    );
    assertEquals([...t.queue.groups()].map(({ group }) => group), ["busy"]);
  });
});
