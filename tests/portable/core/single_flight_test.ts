import { assertEquals, assertInstanceOf, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import fc from "fast-check";
import {
  ClosedError,
  Dispatch,
  QueueFullError,
  singleFlight,
} from "@maxgo/dispatch";
import {
  advance,
  assertEmpty,
  deferred,
  never,
  range,
  watch,
} from "../../support/helpers.ts";
import { countedSignal, throwing } from "./support.ts";

function setUp(options) {
  const dispatch = new Dispatch(options);
  return { dispatch, load: singleFlight(dispatch) };
}

const reasonOf = (promise) => promise.then(() => "no error", (error) => error);

describe("singleFlight", () => {
  it("runs the first function of a name for all callers, and caches nothing", async () => {
    const { dispatch, load } = setUp();
    const results = [
      load("a", () => 1),
      load("a", () => 2),
      load("b", () => 3),
    ];
    assertEquals(new Set(results).size, 3);
    assertEquals(results.map(({ id }) => id), [1, 1, 2]);
    assertEquals(await Promise.all(results), [1, 1, 3]);
    assertEquals(await load("a", () => 4), 4);
    assertEquals(await singleFlight(dispatch)("a", () => 5), 5);
    assertEmpty(dispatch);
  });

  it("gives a failure to every caller, after the first caller's retries", async () => {
    const reported = [];
    const { dispatch, load } = setUp({ onError: (e) => reported.push(e) });
    const results = [
      load("a", throwing(undefined), { retry: { times: 2, delay: 0 } }),
      load("a", never, { retry: 9 }),
    ];
    assertEquals(await Promise.all(results.map(reasonOf)), [
      undefined,
      undefined,
    ]);
    assertEquals([dispatch.stats().retried, reported], [2, []]);
  });

  it("lets go of the signals of its callers", async () => {
    const { load } = setUp();
    const { signal, listeners } = countedSignal();
    await Promise.all(range(3).map(() => load("a", () => {}, { signal })));
    assertEquals(listeners(), 0);
  });

  it("rejects a caller whose signal has aborted, and changes nothing for it", async () => {
    const { dispatch, load } = setUp();
    const options = { signal: AbortSignal.abort("gone"), key: -1 };
    assertEquals(await reasonOf(load("a", never, options)), "gone");
    const stays = load("a", () => "ran");
    const left = load("a", never, options);
    assertEquals(dispatch.get(stays.id).key, 0);
    assertEquals([await reasonOf(left), await stays], ["gone", "ran"]);
  });

  it("keeps a key that comes while the task runs, for its retry", async () => {
    const { dispatch, load } = setUp({ retry: { times: 1, delay: 0 } });
    const result = load("a", ({ id, attempt }) => {
      if (attempt === 2) return dispatch.get(id).key;
      load("a", never, { key: -3 });
      throw new Error("once");
    }, { key: 5 });
    assertEquals(await result, -3);
  });

  it("holds a newcomer back, with no slot, rate or timeout, until the old function returns", async () => {
    using time = new FakeTime();
    const { dispatch, load } = setUp({ timeout: 100 });
    const old = deferred();
    const first = watch(load("a", () => old.promise));
    await advance(time, 100);
    assertEquals(first.value.name, "TimeoutError");
    const second = load("a", () => "new");
    await advance(time, 5000);
    assertEquals(dispatch.get(second.id).state, "delayed");
    old.resolve("old");
    assertEquals(await second, "new");
    await dispatch.idle();
    assertEquals(time.next(), false);
  });

  it("waits no longer than grace, and keeps the newcomer's own delay", async () => {
    for (const [delay, start] of [[50, 1000], [3000, 3000]]) {
      using time = new FakeTime();
      const { dispatch, load } = setUp({ grace: 1000 });
      const { id } = load("a", never);
      await advance(time, 0);
      dispatch.cancel(id);
      const next = watch(load("a", () => {}, { delay }));
      await advance(time, start - 1);
      assertEquals(next.state, "pending");
      await advance(time, 1);
      assertEquals(next.state, "resolved");
    }
  });

  it("waits for a function that was cancelled inside waitFor", async () => {
    using time = new FakeTime();
    const { dispatch, load } = setUp();
    const cleanUp = deferred();
    const { id } = load(
      "a",
      ({ waitFor }) => waitFor(never()).finally(() => cleanUp.promise),
    );
    await advance(time, 0);
    dispatch.cancel(id);
    const next = watch(load("a", () => {}));
    await advance(time, 100);
    assertEquals(next.state, "pending");
    cleanUp.resolve();
    await dispatch.idle();
    assertEquals(dispatch.stats().succeeded, 1);
  });

  it("refuses new tasks as run does, and still lets callers join", async () => {
    const { dispatch, load } = setUp({ maxGo: 1, capacity: 0 });
    const first = load("a", () => "ran");
    const full = load("b", never);
    dispatch.close();
    const [joined, closed] = [load("a", never), load("b", never)];
    assertEquals([full.id, closed.id], [0, 0]);
    const errors = await Promise.all([full, closed].map(reasonOf));
    assertInstanceOf(errors[0], QueueFullError);
    assertInstanceOf(errors[1], ClosedError);
    assertEquals([await first, await joined], ["ran", "ran"]);
  });

  it("names bad arguments", async () => {
    assertThrows(() => singleFlight({}), TypeError, "dispatch must be");
    const { dispatch, load } = setUp();
    const BAD = {
      name: [1, never],
      fn: ["a"],
      options: ["a", never, null],
      key: ["a", never, { key: NaN }],
      delay: ["a", never, { delay: -1 }],
      signal: ["a", never, { signal: {} }],
      timeout: ["a", never, { timeout: "1" }],
    };
    for (const [name, args] of Object.entries(BAD)) {
      const result = load(...args);
      const { message } = await reasonOf(result);
      assertEquals([result.id, message.split(" ")[0]], [0, name]);
    }
    assertEquals(dispatch.stats().enqueued, 0);
  });

  it("bears listeners that cancel its task, or ask for its name", async () => {
    const { dispatch, load } = setUp();
    let inner;
    dispatch.on("enqueued", ({ id }) => {
      if (id === 1) dispatch.cancel(id, "vetoed");
      if (id === 2) inner = load("a", () => "inner");
    });
    assertEquals(await reasonOf(load("a", never)), "vetoed");
    assertEquals([await load("a", never), await inner], ["inner", "inner"]);
    assertEmpty(dispatch);
  });

  it("agrees with a plain list of callers, whatever happens", async () => {
    // With real time, a slow step would make the dispatch wait for a turn.
    using _ = new FakeTime();
    const step = fc.record({
      action: fc.constantFrom(
        ...["call", "call", "call", "leave", "cancel", "return", "throw"],
      ),
      pick: fc.nat(20),
      key: fc.integer({ min: -3, max: 3 }),
      sameTick: fc.boolean(),
    });
    const steps = fc.array(step, { maxLength: 50, size: "max" });
    await fc.assert(
      fc.asyncProperty(fc.integer({ min: 1, max: 3 }), steps, play),
      { seed: 13, numRuns: 150 },
    );
  });
});

/** Plays steps on a dispatch and on a model of it, and compares them. */
async function play(maxGo, steps) {
  const { dispatch, load } = setUp({ maxGo, grace: Infinity });
  const flush = async () => {
    for (const _ of range(40)) await null;
  };
  /** `expected` is absent while a caller is to be waiting. */
  const callers = [];
  const running = new Map();
  const overlaps = [];
  const waiting = (test) => callers.filter((c) => !c.expected && test(c));
  const endAll = (id, state, value) =>
    waiting((c) => c.task.id === id)
      .forEach((caller) => caller.expected = { state, value });
  let lastId = 0;

  const ACTIONS = {
    call({ pick, key }) {
      const name = "abc"[pick % 3];
      const task = waiting((c) => c.name === name)[0]?.task ??
        { id: ++lastId, key, owner: callers.length };
      task.key = Math.min(task.key, key);
      const [index, controller] = [callers.length, new AbortController()];
      const result = load(name, ({ id }) => {
        if (running.has(name) || index !== task.owner) overlaps.push(id);
        running.set(name, { id, ...deferred() });
        return running.get(name).promise.finally(() => running.delete(name));
      }, { key, signal: controller.signal });
      assertEquals(result.id, task.id);
      callers.push({ name, task, controller, seen: watch(result) });
    },
    leave({ pick }) {
      const caller = callers[pick % callers.length];
      caller?.controller.abort("left");
      if (caller) caller.expected ??= { state: "rejected", value: "left" };
    },
    cancel({ pick }) {
      dispatch.cancel(pick % lastId + 1, "cancelled");
      endAll(pick % lastId + 1, "rejected", "cancelled");
    },
    async return({ pick }, settle = "resolve", state = "resolved") {
      await flush();
      const call = [...running.values()][pick % running.size];
      call?.[settle](call.id);
      endAll(call?.id, state, call?.id);
      await flush();
    },
    throw: (step) => ACTIONS.return(step, "reject", "rejected"),
  };

  for (const step of steps) {
    const done = ACTIONS[step.action](step);
    if (done) await done;
    if (step.sameTick) continue;
    await flush();
    const tasks = new Map(waiting(() => true).map((c) => [c.name, c.task]));
    assertEquals(
      [...dispatch.tasks()].map(({ id, key }) => [id, key]),
      [...tasks.values()].map(({ id, key }) => [id, key])
        .sort(([a], [b]) => a - b),
    );
    // No slot is free while a name has a task and no function.
    const names = new Set([...tasks.keys(), ...running.keys()]);
    assertEquals(running.size, Math.min(maxGo, names.size));
  }
  do await ACTIONS.return({ pick: 0 }); while (running.size);
  assertEquals(callers.map((c) => c.seen), callers.map((c) => c.expected));
  assertEquals(overlaps, []);
  assertEmpty(dispatch);
}
