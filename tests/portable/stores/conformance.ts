// What every store must do. These cases run in real time, as a store has a clock
// of its own. They wait on events, and only ever check that a time has passed.

import {
  assert,
  assertEquals,
  assertGreaterOrEqual,
  assertRejects,
} from "@std/assert";
import { it } from "@std/testing/bdd";
import { Dispatch, GroupQueue } from "@maxgo/dispatch";
import { deferred, range, settle } from "../../support/helpers.ts";

const HOUR = 3_600_000;
const tokens = (limit, interval = HOUR) => ({
  budgets: { tokens: { limit, interval } },
});

/** A dispatch on a store, standing for one process. */
export function processOn(store, limits = {}, options = {}) {
  const queue = new GroupQueue({ ...limits, store });
  const dispatch = new Dispatch({ queue, ...options });
  const probe = new Dispatch({ queue: new GroupQueue({ store }) });
  return {
    queue,
    dispatch,
    run: (fn, options) => dispatch.run(fn, options),
    /** Adds a task that runs until its `end` is called. */
    hold(options) {
      const [started, ended] = [deferred(), deferred()];
      const result = dispatch.run(() => {
        held.running = true;
        started.resolve();
        return ended.promise;
      }, options);
      result.catch(() => {});
      const end = () => (ended.resolve(), result);
      const held = { id: result.id, started: started.promise, end };
      return held;
    },
    /** Resolves once the store has answered all that this process has done. */
    async sync() {
      for (let round = 0; round < 3; round++) {
        await settle();
        await probe.run(() => {}, { group: "probe", key: -Infinity });
      }
    },
  };
}

/**
 * Adds the cases to the `describe` under way. `setUp` gives an object that
 * `await using` ends, whose `store()` makes a store with the same name each time.
 */
export function conformance(setUp) {
  const test = (name, body) =>
    it(name, async () => {
      await using place = await setUp();
      const all = [];
      await body((...args) =>
        all[all.push(processOn(place.store(), ...args)) - 1]
      );
      for (const { dispatch } of all) await dispatch.close({ timeout: 0 });
    });

  test("holds each group's maxGo, and the total, over all queues", async (open) => {
    const limits = { maxGo: 2, total: { maxGo: 3 } };
    const running = { a: 0, b: 0, all: 0 };
    const most = { ...running };
    const full = deferred();
    const work = (group) => async () => {
      for (const name of [group, "all"]) {
        most[name] = Math.max(most[name], ++running[name]);
      }
      if (running.all === 3) full.resolve();
      await full.promise;
      await settle();
      running[group]--, running.all--;
    };
    await Promise.all(
      range(3).map(() => open(limits)).flatMap((one) =>
        [..."aaaabbbb"].map((group) => one.run(work(group), { group }))
      ),
    );
    assertEquals(most.all, 3);
    assert(most.a <= 2 && most.b <= 2);
  });

  test("lets one queue use the whole limit", async (open) => {
    const [a] = [open({ maxGo: 40 }), open({ maxGo: 40 })];
    const held = range(41).map(() => a.hold());
    await Promise.all(held.slice(0, 40).map(({ started }) => started));
    await a.sync();
    assertEquals([a.dispatch.running, a.dispatch.length], [40, 1]);
    await Promise.all(held.map(({ end }) => end()));
  });

  test("shares a rate, and wakes the queue that waits for it", async (open) => {
    const limits = { rate: { limit: 2, interval: 150 } };
    const [a, b] = [open(limits), open(limits)];
    const start = Date.now();
    await Promise.all([a, b, a, b, a].map((one) => one.run(() => {})));
    assertGreaterOrEqual(Date.now() - start, 298);
  });

  test("keeps a waiting task an ordinary queued one", async (open) => {
    const [a, b] = [open({ maxGo: 1 }), open({ maxGo: 1 }, { maxGo: 1 })];
    const first = a.hold();
    await first.started;
    const order = [];
    const [x, y, z] = [..."xyz"].map((name) =>
      b.run(() => order.push(name), { timeout: 1 })
    );
    assertEquals(await b.run(() => "ran", { group: "other", key: 9 }), "ran");
    assertEquals([b.dispatch.length, b.dispatch.running], [3, 0]);
    await b.sync();
    assertEquals(b.queue.get("").waitingFor, "store");
    assert(b.dispatch.setKey(z.id, -1) && b.dispatch.cancel(x.id));
    await assertRejects(() => x, DOMException);
    await first.end();
    await Promise.all([y, z]);
    assertEquals(order, ["z", "y"]);
  });

  test("starts the lowest key of all queues, and lets ties take turns", async (open) => {
    const [gate, a, b] = range(3).map(() => open({ maxGo: 1 }));
    const first = gate.hold();
    await first.started;
    const order = [];
    const add = (one, name, key) =>
      one.run(() => (order.push(name + key), one.sync()), { key });
    const all = [1, 1, 1, 3].map((key) => add(a, "a", key));
    await a.sync();
    all.push(...[0, 1, 1, 2].map((key) => add(b, "b", key)));
    await b.sync();
    await first.end();
    await Promise.all(all);
    assertEquals(order.join(" "), "b0 a1 b1 a1 b1 a1 b2 a3");
  });

  test("judges by the waiting queue's limit, and lets nobody pass it", async (open) => {
    const [loose, strict] = [open({ maxGo: 3 }), open({ maxGo: 1 })];
    const first = loose.hold();
    await first.started;
    const careful = strict.hold();
    await strict.sync();
    const later = loose.hold();
    await loose.sync();
    assert(!careful.running && !later.running);
    strict.queue.configure("", { maxGo: 2 });
    await Promise.all([careful.started, later.started]);
    await Promise.all([first, careful, later].map(({ end }) => end()));
  });

  test("applies new numbers to the charges that are kept", async (open) => {
    const old = open(tokens(10));
    await old.run(() => {}, { cost: { tokens: 10 } });
    const deployed = open(tokens(14, HOUR / 2));
    await deployed.run(() => {}, { cost: { tokens: 4 } });
    const next = deployed.hold({ cost: { tokens: 1 } });
    await deployed.sync();
    assert(!next.running);
  });

  test("shares refunds and excesses", async (open) => {
    const [a, b] = [open(tokens(100)), open(tokens(100))];
    const first = a.run(() => {}, { cost: { tokens: 90 } });
    await first;
    const second = b.hold({ cost: { tokens: 50 } });
    await b.sync();
    assert(!second.running);
    assert(a.queue.setCost(first.id, { tokens: 20 }));
    await second.started;
    assert(b.queue.setCost(second.id, { tokens: 200 }));
    await b.sync();
    const third = a.hold({ cost: { tokens: 10 } });
    await a.sync();
    assert(!third.running);
    // Back from the excess to 70: now 20 + 70 + 10 fill the budget exactly.
    b.queue.setCost(second.id, { tokens: 70 });
    await third.started;
    assertEquals([a, b].map(({ queue }) => queue.get("").spent.tokens), [
      30,
      70,
    ]);
    const fourth = a.hold({ cost: { tokens: 0.001 } });
    await a.sync();
    assert(!fourth.running);
    await Promise.all([second.end(), third.end()]);
  });

  test("adds fractions without drift", async (open) => {
    const [a, b] = [open(tokens(1)), open(tokens(1))];
    const cost = { tokens: 0.1 };
    for (const n of range(10)) await (n % 2 ? a : b).run(() => {}, { cost });
    const extra = a.hold({ cost });
    await a.sync();
    assert(!extra.running);
  });

  test("does not starve a heavy task, and frees the rest if it goes", async (open) => {
    const limits = { total: { budgets: { bytes: { limit: 10 } } } };
    const [a, b] = [open(limits), open(limits)];
    const first = a.hold({ group: "x", cost: { bytes: 4 } });
    await first.started;
    const heavy = b.hold({ group: "y", cost: { bytes: 9 } });
    await b.sync();
    const light = a.hold({ group: "x", cost: { bytes: 1 } });
    await a.sync();
    assert(!heavy.running && !light.running);
    await a.run(() => {}, { group: "z", key: -1, cost: { bytes: 1 } });
    b.dispatch.cancel(heavy.id);
    await light.started;
    await Promise.all([first.end(), light.end()]);
  });

  test("shares a pause", async (open) => {
    const [a, b] = [open(), open()];
    const start = Date.now();
    a.queue.pause("short", 150);
    a.queue.pause("long", HOUR);
    await a.sync();
    const paused = b.hold({ group: "long" });
    await b.run(() => {}, { group: "short" });
    assertGreaterOrEqual(Date.now() - start, 148);
    assert(!paused.running);
  });

  test("lends a slot out during waitFor, and charges no rate for the return", async (open) => {
    const limits = { maxGo: 1, rate: { limit: 2, interval: HOUR } };
    const [a, b] = [open(limits), open(limits)];
    let child, returned = false;
    const lent = deferred();
    const parent = a.run(async ({ waitFor }) => {
      child = b.hold();
      await waitFor(child.started.then(lent.resolve));
      returned = true;
    });
    await lent.promise;
    await a.sync();
    assert(!returned);
    await child.end();
    await parent;
  });

  test("takes nothing for a dispatch that is stopped or full", async (open) => {
    const limits = { maxGo: 2, rate: { limit: 3, interval: HOUR } };
    const stopped = open(limits, { autoStart: false });
    const full = open(limits, { maxGo: 1 });
    range(3).forEach(() => stopped.hold({ key: -1 }));
    const [running] = range(3).map(() => full.hold({ key: -1 }));
    await running.started;
    await Promise.all([stopped.sync(), full.sync()]);
    const other = open(limits);
    await other.run(() => {});
    await other.run(() => {});
    full.dispatch.stop();
    await running.end();
  });

  test("charges nothing for a task that is cancelled as its grant comes", async (open) => {
    const limits = { rate: { limit: 1, interval: HOUR } };
    const [a, b] = [open(limits), open(limits)];
    // One of these cancels falls between the report and its reply.
    let ran = 0;
    for (let hops = 0; hops < 12 && !ran; hops++) {
      const id = a.dispatch.enqueue(() => ran++, { group: `${hops}` });
      if (hops < 8) { for (const _ of range(hops)) await null; }
      else await new Promise((resolve) => setTimeout(resolve));
      const isQueued = a.dispatch.get(id)?.state === "queued";
      if (!isQueued) break;
      a.dispatch.cancel(id);
      await b.run(() => {}, { group: `${hops}` });
    }
  });

  test("finds a free group behind many blocked ones", async (open) => {
    const [a, b] = [open({ maxGo: 1 }), open({ maxGo: 1 }, { maxGo: 1 })];
    const groups = range(150).map((n) => `host ${n}`);
    const held = groups.map((group) => a.hold({ group }));
    await Promise.all(held.map(({ started }) => started));
    const waiting = groups.map((group) => b.run(() => {}, { group }));
    await b.run(() => {}, { group: "free", key: 1 });
    assertEquals(b.dispatch.length, 150);
    await Promise.all([...held.map(({ end }) => end()), ...waiting]);
  });

  test("keeps its promises to many groups that wait for a long time", async (open) => {
    const [a, b] = [open(tokens(10)), open(tokens(10))];
    const groups = range(20).map((n) => `host ${n}`);
    const cost = (tokens) => ({ cost: { tokens } });
    const spent = groups.map((group) => b.run(() => {}, { group, ...cost(6) }));
    await Promise.all(spent);
    const heavy = groups.map((group) => a.hold({ group, ...cost(5) }));
    await a.sync();

    const light = b.hold({ group: groups[0], key: 1, ...cost(1) });
    await b.sync();
    assert(!light.running);
    a.dispatch.cancel(heavy[0].id);
    await light.started;

    b.queue.setCost(spent[1].id, { tokens: 5 });
    await heavy[1].started;
    a.queue.configure(groups[2], tokens(11));
    await heavy[2].started;
    await a.run(() => {}, { group: groups[3], key: -1, ...cost(1) });
    await b.run(() => {}, { group: groups[4], key: -1, ...cost(1) });
    assertEquals(heavy.filter(({ running }) => running).length, 2);
    await Promise.all([light, heavy[1], heavy[2]].map(({ end }) => end()));
  });

  test("keeps groups apart, whatever their names", async (open) => {
    const limits = {
      maxGo: 1,
      budgets: { "\ud83d\n": { limit: 1, interval: HOUR } },
    };
    const names = [
      "",
      "maxGo",
      "\n",
      "\\n",
      "\ud83d",
      "\ud83e",
      "😀",
      "\0",
      "__proto__",
      "x".repeat(5000),
    ];
    const [a, b] = [open(limits), open(limits)];
    await Promise.all(
      names.map((group) => a.run(() => {}, { group, key: Infinity })),
    );
    const again = names.map((group) => b.hold({ group }));
    await b.sync();
    assertEquals(again.filter(({ running }) => running), []);
  });
}
