// Random calls on a dispatch whose every dequeue is held against a plain model.

import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import fc from "fast-check";
import { Dispatch, GroupQueue } from "@maxgo/dispatch";
import { assertEmpty, deferred } from "../../support/helpers.ts";
import { PlainModel, TOTAL } from "./plain_model.ts";

const GROUPS = ["a", "b", "c"];

// The model counts in tenths, and the queue gets them as binary fractions.
const amount = fc.constantFrom(0, 1, 1, 2, 3, 7, 10);
const limits = fc.record({
  maxGo: fc.constantFrom(1, 3, Infinity, Infinity),
  starts: fc.constantFrom(2, 5, 1000),
  tokens: fc.constantFrom(7, 10, 13, 30, Infinity),
  bytes: fc.constantFrom(7, 10, 13, 30, Infinity),
  interval: fc.constantFrom(10, 25),
});
const group = fc.constantFrom(...GROUPS);
const index = fc.nat(30);
const weighted = (weight, name, ...args) => (
  { weight, arbitrary: fc.tuple(fc.constant(name), ...args) }
);
const step = fc.oneof(
  weighted(
    10,
    "add",
    fc.constantFrom("instant", "blocks", "waits", "waits", "flaky"),
    group,
    fc.constantFrom(0, 0, 0, 1, -1),
    fc.record({ tokens: amount, bytes: amount }),
  ),
  weighted(5, "finish", index),
  weighted(4, "tick", fc.nat(12)),
  weighted(4, "setCost", index, fc.constantFrom("tokens", "bytes"), fc.nat(15)),
  weighted(1, "cancel", index),
  weighted(1, "setKey", index, fc.nat(2)),
  weighted(1, "pause", group, fc.nat(15)),
  weighted(1, "limit", fc.constantFrom(...GROUPS, TOTAL), limits),
);
const scenario = fc.record({
  each: limits,
  total: fc.option(limits, { nil: undefined, freq: 3 }),
  maxGo: fc.constantFrom(2, Infinity, Infinity),
  steps: fc.array(step, { minLength: 20, maxLength: 90, size: "max" }),
});

const NO_TOTAL = {
  maxGo: Infinity,
  starts: Infinity,
  tokens: Infinity,
  bytes: Infinity,
  interval: 0,
};

function toOptions({ maxGo, starts, tokens, bytes, interval }) {
  return {
    maxGo,
    rate: { limit: starts, interval },
    budgets: {
      tokens: { limit: tokens / 10, interval },
      bytes: { limit: bytes / 10 },
    },
  };
}

/** Tells a model what the dispatch does, and notes each answer that it forbids. */
class CheckedQueue extends GroupQueue {
  model = new PlainModel();
  /** Noted and not thrown, because a dispatch catches what its queue throws. */
  faults = [];
  calls = 0;
  /** The first tasks when the total last stopped all. One of them was next. */
  #stopped = [];
  #everStopped = new Set();

  enqueue(task) {
    const { id, key, group, resuming, cost: { tokens, bytes } } = task;
    const cost = { tokens: tokens * 10, bytes: bytes * 10 };
    this.model.waiting.push({ id, key, group, resuming, cost });
    super.enqueue(task);
  }

  dequeue() {
    const { model } = this;
    const [answers, heads] = [model.answers(), model.heads()];
    const hadSlot = model.runningIn(TOTAL).length < model.limits[TOTAL].maxGo;
    const given = super.dequeue();
    const task = model.waiting.find(({ id }) => id === given?.id);
    if (!answers.includes(task)) this.faults.push({ task, answers });
    if (!this.#stopped.every((head) => heads.includes(head))) {
      this.#stopped = [];
    }
    if (task) {
      const passes = this.#stopped.length && !this.#everStopped.has(task);
      if (passes && !task.resuming) this.faults.push({ task, passes });
      model.take(task);
      this.calls++;
    }
    if (hadSlot && !heads.includes(task) && !this.#stopped.length) {
      this.#stopped = heads;
      for (const head of heads) this.#everStopped.add(head);
    }
    return given;
  }

  setKey(id, key) {
    this.model.waiting.find((task) => task.id === id).key = key;
    this.#stopped = [];
    return super.setKey(id, key);
  }

  remove(id) {
    this.model.waiting = this.model.waiting.filter((task) => task.id !== id);
    return super.remove(id);
  }

  release(task) {
    this.model.running = this.model.running.filter(({ id }) => id !== task.id);
    this.calls++;
    super.release(task);
  }
}

async function play({ each, total, maxGo, steps }) {
  using time = new FakeTime(0);
  const queue = new CheckedQueue({
    ...toOptions(each),
    total: total && toOptions(total),
  });
  const { model } = queue;
  for (const group of GROUPS) model.setLimits(group, each);
  model.setLimits(TOTAL, total ?? NO_TOTAL);
  const dispatch = new Dispatch({
    queue,
    maxGo,
    retry: { times: 1, delay: 3 },
    grace: 8,
    onError: (error) => error instanceof RangeError || queue.faults.push(error),
  });
  for (const ending of ["succeeded", "failed", "cancelled"]) {
    dispatch.on(ending, ({ id }) => model.end(id));
  }

  const blocked = [];
  const blocks = () => blocked[blocked.push(deferred()) - 1].promise;
  const BODIES = {
    instant() {},
    blocks,
    waits: ({ waitFor }) => waitFor(blocks()).then(blocks),
    flaky: ({ attempt }) => attempt === 1 && Promise.reject("flaky"),
  };
  /** Counts back from the newest task, as the old ones have mostly ended. */
  const idAt = (n) => dispatch.stats().enqueued - n % 12;
  const ACTIONS = {
    add(body, group, key, { tokens, bytes }) {
      const cost = { tokens: tokens / 10, bytes: bytes / 10 };
      dispatch.enqueue(BODIES[body], { group, key, cost });
    },
    finish: (n) => blocked.splice(n % blocked.length, 1)[0]?.resolve(),
    tick: (ms) => time.tick(ms),
    setCost(n, name, amount) {
      assertEquals(
        queue.setCost(idAt(n), { [name]: amount / 10 }),
        model.setCost(idAt(n), name, amount),
      );
    },
    cancel: (n) => dispatch.cancel(idAt(n)),
    setKey: (n, key) => dispatch.setKey(idAt(n), key - 1),
    pause(group, ms) {
      queue.pause(group, ms);
      model.pauses[group] = Math.max(model.pauses[group] ?? 0, time.now + ms);
    },
    limit(scope, limits) {
      if (scope === TOTAL && !total) return;
      model.setLimits(scope, limits);
      if (scope === TOTAL) queue.total = toOptions(limits);
      else queue.configure(scope, toOptions(limits));
    },
  };

  async function check() {
    let calls;
    while (calls !== queue.calls) {
      calls = queue.calls;
      for (let hop = 0; hop < 12; hop++) await null;
    }
    const mayRest = () =>
      dispatch.running >= maxGo || model.answers().includes(undefined);
    // The dispatch may have given the event loop a turn.
    for (let turn = 0; turn < 3 && !mayRest(); turn++) {
      await time.runMicrotasks();
    }
    assertEquals(queue.faults, []);
    assert(mayRest(), "a task waits though it fits");
  }

  for (const [index, [action, ...args]] of steps.entries()) {
    ACTIONS[action](...args);
    await check();
    // Not at each step: a snapshot tidies up, which could hide a fault.
    if (index % 7) continue;
    for (const group of GROUPS) {
      const { spent = { tokens: 0, bytes: 0 }, running = 0 } =
        queue.get(group) ?? {};
      assertEquals([spent.tokens, spent.bytes, running], [
        model.spent(group, "tokens") / 10,
        model.spent(group, "bytes") / 10,
        model.runningIn(group).length,
      ]);
    }
  }
  for (let round = 0; round < 1000 && [...dispatch.tasks()].length; round++) {
    for (const each of blocked.splice(0)) each.resolve();
    time.tick(13);
    await check();
  }
  time.tick(25);
  await check();
  assertEmpty(dispatch);
  for (const group of GROUPS) queue.configure(group, undefined);
  time.tick(25);
  assertEquals([...queue.groups()], []);
}

describe("GroupQueue with budgets, under random calls,", () => {
  it("starts exactly the tasks that a plain list allows", async () => {
    await fc.assert(fc.asyncProperty(scenario, play), {
      seed: 13,
      numRuns: 120,
    });
  });
});
