import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import fc from "fast-check";
import { Dispatch, GroupQueue } from "@maxgo/dispatch";
import { MemoryStore } from "../../../stores/mod.ts";
import {
  assertEmpty,
  range,
  runTimers,
  settle,
} from "../../support/helpers.ts";
import { conformance, processOn } from "./conformance.ts";

describe("MemoryStore", () => {
  conformance(() => {
    const store = new MemoryStore();
    return { store: () => store, [Symbol.dispose]() {} };
  });

  it("is the only kind of thing that a queue takes as a store", () => {
    for (const store of [{}, null, "redis://", MemoryStore]) {
      assertThrows(() => new GroupQueue({ store }), TypeError, "store must be");
    }
  });

  it("starts each task at the first moment that it fits, and then holds no timer", async () => {
    using time = new FakeTime(0);
    const store = new MemoryStore();
    const budgets = { tokens: { limit: 10, interval: 100 } };
    const [a, b] = range(2).map(() =>
      new Dispatch({ queue: new GroupQueue({ budgets, store }) })
    );
    const starts = [[a, 6], [b, 6], [a, 5], [b, 5], [a, 1]].map(
      ([dispatch, tokens], key) =>
        dispatch.run(() => time.now, { key, cost: { tokens } }),
    );
    await runTimers(time);
    assertEquals(await Promise.all(starts), [0, 100, 200, 200, 300]);
    assertEquals(time.now, 300);
  });

  it("serves all of a long queue's lower keys before a higher key", async () => {
    using time = new FakeTime(0);
    const store = new MemoryStore();
    const rate = { limit: 700, interval: 1000 };
    const queues = range(2).map(() => new GroupQueue({ rate, store }));
    queues[0].pause("", 10);
    const starts = queues.map((queue, key) => {
      const dispatch = new Dispatch({ queue });
      return range(700).map(() => dispatch.run(() => time.now, { key }));
    });
    queues[1].pause("", 11);
    await settle();
    time.tick(11);
    await Promise.all(starts[0]);
    await runTimers(time);
    assertEquals(new Set(await Promise.all(starts[1])), new Set([1011]));
  });

  it("asks again for the grants that a blocking task has made old", async () => {
    using time = new FakeTime(0);
    const rate = { limit: 2, interval: 5000 };
    const queue = new GroupQueue({ rate, store: new MemoryStore() });
    const dispatch = new Dispatch({ queue });
    const starts = range(4).map((n) =>
      dispatch.run(() => {
        const start = time.now;
        if (n === 0) time.tick(4000);
        return start;
      })
    );
    await runTimers(time);
    // On Workers both grants are used before the first task is called.
    const last = globalThis.Cloudflare ? 5000 : 9000;
    assertEquals(await Promise.all(starts), [0, 4000, 5000, last]);
  });

  it("works behind a custom queue that only passes the calls on", async () => {
    const store = new MemoryStore();
    let running = 0;
    const work = async () => {
      assertEquals(++running, 1);
      await settle();
      running--;
    };
    await Promise.all(
      range(2).flatMap(() => {
        const inner = new GroupQueue({ maxGo: 1, store });
        const queue = {
          get length() {
            return inner.length;
          },
          enqueue: (task) => inner.enqueue(task),
          dequeue: () => inner.dequeue(),
          release: (task) => inner.release(task),
          connect: (wake) => inner.connect(wake),
        };
        const dispatch = new Dispatch({ queue });
        return range(3).map(() => dispatch.run(work));
      }),
    );
  });

  it("passes on the slots of instant tasks together, and splits all else", async () => {
    using time = new FakeTime(0);
    async function sharesAfter(duration, limits) {
      const store = new MemoryStore();
      const all = range(3).map(() => processOn(store, { maxGo: 4, ...limits }));
      const tasks = all.map((one) => range(4).map(() => one.hold()));
      await settle();
      time.tick(duration);
      for (const { end } of tasks[0]) end();
      await settle();
      const shares = all.map(({ dispatch }) => dispatch.running);
      for (const { end } of tasks.flat()) end();
      await settle();
      return shares;
    }
    assertEquals(await sharesAfter(1), [0, 4, 0]);
    assertEquals(await sharesAfter(10), [0, 2, 2]);
    const rate = { limit: 12, interval: 1000 };
    assertEquals(await sharesAfter(1, { rate }), [0, 2, 2]);
  });

  it("lets queues take turns in each of many groups that wait long", async () => {
    using time = new FakeTime(0);
    const store = new MemoryStore();
    const rate = { limit: 1, interval: 1000 };
    const orders = range(20).map(() => []);
    const queues = range(3).map(() => new GroupQueue({ rate, store }));
    for (const [index, name] of [..."abc"].entries()) {
      const dispatch = new Dispatch({ queue: queues[index] });
      for (const n of range(60)) {
        const start = () => orders[n % 20].push(`${name}${time.now / 1000}`);
        dispatch.enqueue(start, { group: `${n % 20}` });
      }
    }
    await settle();
    for (const _ of range(8)) {
      // They come back in the same order each time, which must not decide.
      for (const queue of queues) queue.total = {};
      time.tick(1000);
      await settle();
    }
    assertEquals(
      new Set(orders.map((order) => order.join(" "))),
      new Set(["a0 a1 b2 c3 a4 b5 c6 b7 c8"]),
    );
  });

  it("starts the tasks of many groups when one queue without a store would", async () => {
    const step = fc.tuple(
      fc.constantFrom(..."add add add add tick cancel refund pause".split(" ")),
      fc.nat(2),
      fc.nat(11),
      fc.nat(99),
    );
    const steps = fc.array(step, { maxLength: 60, size: "max" });
    await fc.assert(
      fc.asyncProperty(steps, async (steps) =>
        assertEquals(
          await startTimes(steps, new MemoryStore()),
          await startTimes(steps, undefined),
        )),
      { seed: 15, numRuns: 20 },
    );
  });

  it("holds every limit, and ends every task, under random calls", async () => {
    const step = fc.tuple(
      fc.constantFrom(
        ..."add add add add finish finish tick cancel setKey maxGo refund pause"
          .split(" "),
      ),
      fc.nat(2),
      fc.nat(9),
      fc.nat(12),
    );
    const steps = fc.array(step, { maxLength: 70, size: "max" });
    await fc.assert(fc.asyncProperty(steps, playRandomCalls), {
      seed: 15,
      numRuns: 60,
    });
  });
});

/** When each task starts: in three queues on a store, or else all in one. */
async function startTimes(steps, store) {
  using time = new FakeTime(0);
  const budgets = { tokens: { limit: 10, interval: 1000 } };
  const all = range(store ? 3 : 1).map(() => {
    const queue = new GroupQueue({ budgets, store });
    return { queue, dispatch: new Dispatch({ queue, onError() {} }) };
  });
  // The queue that makes a pause is a round trip behind the others at its end.
  const pauser = store ? new GroupQueue({ store }) : all[0].queue;
  const tasks = [];
  const rest = async () => {
    for (let hops = 0; hops < 500; hops++) await null;
  };
  function add(owner, group, n) {
    const task = { ...all[owner % all.length] };
    task.id = task.dispatch.enqueue(() => task.start = time.now, {
      group: `${group}`,
      key: n * 1000 + tasks.push(task),
      cost: { tokens: 1 + n % 10 },
    });
  }
  async function tick(count) {
    while (count--) time.tick(250), await rest();
  }
  const ACTIONS = {
    add,
    tick: (count) => tick(count + 1),
    cancel: (_, __, n) => tasks[n % 48].dispatch.cancel(tasks[n % 48].id),
    refund(_, __, n) {
      tasks[n % 48].queue.setCost(tasks[n % 48].id, { tokens: 0 });
    },
    pause: (_, group) => pauser.pause(`${group}`, 500),
  };
  for (const owner of range(4)) {
    for (const group of range(12)) add(owner, group, 55 + owner);
    await rest();
  }
  for (const [action, ...args] of steps) {
    await ACTIONS[action](...args);
    await rest();
  }
  while (all.some(({ dispatch }) => dispatch.length)) await tick(1);
  assertEquals(time.next(), false);
  return tasks.map(({ start }) => start);
}

async function playRandomCalls(steps) {
  using time = new FakeTime(0);
  const store = new MemoryStore();
  const queues = range(3).map(() =>
    new GroupQueue({
      maxGo: 2,
      rate: { limit: 3, interval: 10 },
      budgets: { bytes: { limit: 9 } },
      total: { maxGo: 3, budgets: { tokens: { limit: 12, interval: 20 } } },
      store,
    })
  );
  const faults = [];
  const dispatches = queues.map((queue) =>
    new Dispatch({ maxGo: 2, queue, onError: (error) => faults.push(error) })
  );
  const [running, starts, blocked] = [new Set(), [], []];
  const sum = (tasks, name) => tasks.reduce((sum, task) => sum + task[name], 0);
  function enter(task) {
    running.add(task);
    const peers = [...running].filter(({ group }) => group === task.group);
    assert(running.size <= 3 && peers.length <= 2 && sum(peers, "bytes") <= 9);
  }
  const block = () => new Promise((resolve) => blocked.push(resolve));
  function add(owner, n) {
    const task = { owner, group: "ab"[n % 2], bytes: n, tokens: 9 - n };
    const { group, bytes, tokens } = task;
    task.id = dispatches[owner].enqueue(async ({ waitFor }) => {
      enter(task);
      starts.push(Object.assign(task, { time: time.now }));
      const within = (ms) => starts.filter((one) => one.time > time.now - ms);
      assert(within(10).filter((one) => one.group === group).length <= 3);
      assert(sum(within(20), "tokens") <= 12);
      if (n % 3 === 0) {
        running.delete(task);
        await waitFor(block());
        enter(task);
      }
      if (n % 4) await block();
      running.delete(task);
    }, { group, key: n % 3, cost: { bytes, tokens } });
  }
  const ACTIONS = {
    add,
    finish: (_, n) => blocked.splice(n % blocked.length, 1)[0]?.(),
    // Only at rest, as the time of a start is that of its grant.
    tick: async (_, n) => (await rest(), time.tick(n)),
    cancel: (owner, id) => dispatches[owner].cancel(id),
    setKey: (owner, id) => dispatches[owner].setKey(id, -id),
    maxGo: (owner, n) => dispatches[owner].maxGo = n % 3,
    pause: (owner, n) => queues[owner].pause("ab"[n % 2], n),
    refund(_, n) {
      const task = starts.at(-1 - n % 3);
      if (task && queues[task.owner].setCost(task.id, { tokens: 0 })) {
        task.tokens = 0;
      }
    },
  };
  const hop = async (count) => {
    while (count--) await null;
  };
  const rest = () => hop(150);
  for (const [action, owner, n, hops] of steps) {
    await ACTIONS[action](owner, n);
    await hop(hops);
  }
  for (const dispatch of dispatches) dispatch.maxGo = 2;
  const isBusy = (dispatch) => dispatch.running || [...dispatch.tasks()].length;
  for (let round = 0; round < 400 && dispatches.some(isBusy); round++) {
    for (const resolve of blocked.splice(0)) resolve();
    await rest();
    time.tick(5);
  }
  await settle();
  assertEquals(faults, []);
  dispatches.forEach(assertEmpty);
  assertEquals(time.next(), false);
}
