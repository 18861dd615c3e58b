// Random calls on a dispatch, held against the promises that must always hold.

import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { stub } from "@std/testing/mock";
import { FakeTime } from "@std/testing/time";
import fc from "fast-check";
import { Dispatch, FifoQueue, GroupQueue, LifoQueue } from "@maxgo/dispatch";
import { assertEmpty, deferred, settle, watch } from "../../support/helpers.ts";
import { plainQueue } from "./support.ts";

const QUEUES = {
  "the default queue": () => undefined,
  "a FifoQueue": () => new FifoQueue(),
  "a LifoQueue": () => new LifoQueue(),
  "a GroupQueue": () =>
    new GroupQueue({ maxGo: 2, rate: { limit: 3, interval: 20 } }),
  "budgets": () =>
    new GroupQueue({
      budgets: { tokens: { limit: 4, interval: 20 } },
      total: {
        budgets: { tokens: { limit: 6, interval: 15 }, bytes: { limit: 4 } },
      },
    }),
  "a custom queue": () => plainQueue(),
};

const small = fc.nat(12);
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const add = fc.tuple(
  fc.constantFrom("run", "enqueue", "submit"),
  fc.constantFrom("instant", "throws", "blocks", "nests", "waits"),
  fc.record({
    key: fc.nat(3),
    group: fc.constantFrom("a", "b"),
    // 5 is beyond the limit of either budget, and fails the task.
    cost: maybe(fc.record({ tokens: fc.nat(5), bytes: fc.nat(5) })),
    delay: maybe(small),
    timeout: maybe(small),
    retry: maybe(fc.record({ times: fc.nat(2), delay: fc.nat(3) })),
  }),
);
const other = fc.tuple(
  fc.constantFrom(
    ..."cancel setKey setCost maxGo stop start clear tick tick finish finish abort"
      .split(" "),
  ),
  small,
);
const scenario = fc.record({
  rate: maybe(
    fc.record({
      limit: fc.integer({ min: 1, max: 4 }),
      interval: fc.constant(10),
    }),
  ),
  capacity: maybe(fc.nat(4)),
  closeAt: maybe(fc.nat(60)),
  steps: fc.array(fc.tuple(fc.oneof(add, other), fc.nat(8)), {
    maxLength: 60,
    size: "max",
  }),
});

async function play(queue, { rate, capacity, closeAt, steps }) {
  using time = new FakeTime(0);
  // A queue with no budgets warns that it ignores costs.
  using _warn = stub(console, "warn");
  const dispatch = new Dispatch({
    maxGo: 2,
    queue,
    rate,
    capacity,
    grace: 15,
    onError() {},
  });
  const [promises, blocked, starts, ended] = [[], [], [], []];
  let controller = new AbortController();
  let highestLimit = 2;

  const blocks = () => blocked[blocked.push(deferred()) - 1].promise;
  const BODIES = {
    instant: () => {},
    throws: () => Promise.reject("thrown"),
    blocks,
    nests: ({ waitFor }) => waitFor(dispatch.run(() => {})),
    waits: ({ waitFor }) =>
      Promise.race([waitFor(blocks()), waitFor(blocks())]),
  };
  const ACTIONS = {
    cancel: (id) => dispatch.cancel(id),
    setKey: (id) => dispatch.setKey(id, -id),
    setCost: (id) => queue?.setCost?.(id, { tokens: id % 7, bytes: id % 5 }),
    maxGo: (n) => dispatch.maxGo = n % 4,
    stop: () => promises.push(watch(dispatch.stop())),
    start: () => dispatch.start(),
    clear: () => dispatch.clear(),
    tick: (ms) => time.tick(ms),
    finish: (n) => blocked.splice(n % blocked.length, 1)[0]?.resolve(),
    abort() {
      controller.abort();
      controller = new AbortController();
    },
  };
  for (const name of ["succeeded", "failed", "cancelled"]) {
    dispatch.on(name, ({ id }) => ended.push(id));
  }

  function check() {
    const stats = dispatch.stats();
    const count = (...states) =>
      [...dispatch.tasks()].filter(({ state }) => states.includes(state))
        .length;
    assertEquals(stats.length, count("queued", "delayed"));
    assertEquals(stats.suspended, count("suspended"));
    assertEquals(stats.enqueued - ended.length, [...dispatch.tasks()].length);
    assert(
      stats.running >= count("running") && stats.maxLength >= stats.length,
    );
    // Above a lowered limit, `running` may only fall.
    assert(stats.running <= highestLimit);
    highestLimit = Math.max(dispatch.maxGo, stats.running);
  }

  dispatch.on("started", () => starts.push(time.now));
  for (const [index, [[action, argument, options], hops]] of steps.entries()) {
    if (index === closeAt) promises.push(watch(dispatch.close()));
    if (options) {
      const signal = options.key ? undefined : controller.signal;
      const adding = async () =>
        await dispatch[action](BODIES[argument], { ...options, signal });
      promises.push(watch(adding()));
    } else ACTIONS[action](argument);
    check();
    for (let hop = 0; hop < hops; hop++) {
      await null;
      check();
    }
  }

  dispatch.maxGo = 2;
  dispatch.start();
  promises.push(watch(dispatch.idle()));
  const pending = () =>
    dispatch.running > 0 || [...dispatch.tasks()].length > 0 ||
    promises.some(({ state }) => state === "pending");
  for (let round = 0; round < 500 && pending(); round++) {
    for (const each of blocked.splice(0)) each.resolve();
    for (let hop = 0; hop < 40; hop++) await null;
    time.tick(5);
  }
  await settle();
  assert(!pending(), "a task or a promise hangs");
  assertEmpty(dispatch);
  assertEquals(new Set(ended).size, ended.length, "a task ended twice");
  assertEquals([queue?.length ?? 0, time.next()], [0, false]);
  if (rate) {
    assert(starts.every((at, n) => !(at - starts[n - rate.limit] < 10)));
  }
}

describe("Dispatch under random calls", () => {
  for (const [name, makeQueue] of Object.entries(QUEUES)) {
    it(`keeps its invariants with ${name}`, async () => {
      await fc.assert(
        fc.asyncProperty(scenario, (steps) => play(makeQueue(), steps)),
        { seed: 4, numRuns: 80 },
      );
    });
  }
});
