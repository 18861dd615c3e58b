import {
  assertEquals,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Dispatch, exponential, FifoQueue, GroupQueue } from "@maxgo/dispatch";

// Each row: the options, the class of the error, and two parts of its message.
const SHARED = [
  [null, TypeError, "options", "null"],
  ["4", TypeError, "options", '"4"'],
  [{ timeout: -1 }, RangeError, "timeout", "-1"],
  [{ timeout: NaN }, RangeError, "timeout", "NaN"],
  [{ timeout: null }, TypeError, "timeout", "null"],
  [{ retry: 1.5 }, RangeError, "retry", "1.5"],
  [{ retry: true }, TypeError, "retry", "true"],
  [{ retry: {} }, TypeError, "retry.times", "undefined"],
  [{ retry: { times: 1, delay: -5 } }, RangeError, "retry.delay", "-5"],
  [{ retry: { times: 1, when: 1 } }, TypeError, "retry.when", "1"],
  [{ signal: Object.create(null) }, TypeError, "signal", "Object"],
];
const OF_DISPATCH = [
  [-1, RangeError, "maxGo", "-1"],
  [NaN, RangeError, "maxGo", "NaN"],
  [{ maxGo: 2.5 }, RangeError, "maxGo", "2.5"],
  [{ maxGo: 2n }, TypeError, "maxGo", "2n"],
  [{ autoStart: 0 }, TypeError, "autoStart", "0"],
  [{ capacity: -1 }, RangeError, "capacity", "-1"],
  [{ grace: "1" }, TypeError, "grace", '"1"'],
  [{ onError: "log" }, TypeError, "onError", '"log"'],
  [{ rate: 5 }, TypeError, "rate", "5"],
  [{ rate: { limit: 0, interval: 1 } }, RangeError, "rate.limit", "0"],
  [{ rate: { limit: 1, interval: 0 } }, RangeError, "rate.interval", "0"],
  [{ queue: FifoQueue }, TypeError, "queue", "Function"],
  [
    { rate: [{ limit: 1, interval: 1 }] },
    TypeError,
    "rate must be one",
    "Array",
  ],
  [
    { queue: { size: 0, enqueue() {}, dequeue() {} } },
    TypeError,
    "queueClass",
    "Object",
  ],
  [{ queue: [] }, TypeError, "queue.enqueue", "undefined"],
];
const OF_TASK = [
  [{ key: NaN }, RangeError, "key", "NaN"],
  [{ key: "1" }, TypeError, "key", '"1"'],
  [{ group: 5 }, TypeError, "group", "5"],
  [{ name: Symbol("n") }, TypeError, "name", "Symbol(n)"],
  [{ cost: 5 }, TypeError, "cost", "5"],
  [{ cost: [5] }, TypeError, "cost", "Array"],
  [{ cost: new Map() }, TypeError, "cost", "Map"],
  [{ cost: { tokens: -1 } }, RangeError, "cost.tokens", "-1"],
  [{ cost: { tokens: Infinity } }, RangeError, "cost.tokens", "Infinity"],
  [{ cost: { a: 1, b: "2" } }, TypeError, "cost.b", '"2"'],
  [{ delay: -1 }, RangeError, "delay", "-1"],
  [{ delay: Infinity }, RangeError, "delay", "Infinity"],
];

function assertRefuses(fn, Class, name, value) {
  assertStringIncludes(assertThrows(fn, Class, name).message, value);
}

describe("Bad arguments", () => {
  it("of a dispatch are named, and leave its queue unused", () => {
    const queue = new FifoQueue();
    for (const [options, ...error] of [...SHARED, ...OF_DISPATCH]) {
      const full = options?.constructor === Object
        ? { queue, ...options }
        : options;
      assertRefuses(() => new Dispatch(full), ...error);
    }
    new Dispatch({ queue });
    assertRefuses(() => new Dispatch({ queue }), RangeError, "queue", "new");
    const filled = new FifoQueue();
    filled.enqueue({ id: 1, key: 0 });
    assertRefuses(
      () => new Dispatch({ queue: filled }),
      RangeError,
      "queue",
      "empty",
    );
  });

  it("of a task are named, and add nothing", async () => {
    const dispatch = new Dispatch();
    const rows = [...SHARED, ...OF_TASK].map((row) => [() => {}, ...row]);
    rows.push([Promise.resolve(), undefined, TypeError, "fn", "Promise"]);
    for (const [fn, options, Class, name, value] of rows) {
      assertRefuses(() => dispatch.enqueue(fn, options), Class, name, value);
      await assertRejects(() => dispatch.run(fn, options), Class, name);
      await assertRejects(() => dispatch.submit(fn, options), Class, name);
    }
    assertEquals(dispatch.stats(), new Dispatch().stats());
  });

  it("of the other members are named, and change nothing", async () => {
    const queue = new GroupQueue();
    const dispatch = new Dispatch({ maxGo: 2, queue });
    const task = await dispatch.run((task) => task);
    for (
      const row of [
        [() => dispatch.maxGo = undefined, TypeError, "maxGo", "undefined"],
        [
          () => dispatch.rate = { limit: 1 },
          TypeError,
          "rate.interval",
          "undefined",
        ],
        [() => dispatch.setKey(1, NaN), RangeError, "key", "NaN"],
        [() => dispatch.close({ timeout: -1 }), RangeError, "timeout", "-1"],
        [() => dispatch.close(500), TypeError, "options", "500"],
        [() => dispatch.ready({ signal: 1 }), TypeError, "signal", "1"],
        [() => dispatch.on("idle", () => {}), TypeError, "event", '"idle"'],
        [() => dispatch.on("failed"), TypeError, "listener", "undefined"],
        [() => task.waitFor(() => {}), TypeError, "promise", "Function"],
        [() => exponential({ jitter: 2 }), RangeError, "jitter", "2"],
        [() => exponential({ base: 0.5 }), RangeError, "base", "0.5"],
        [() => exponential({ initial: -1 }), RangeError, "initial", "-1"],
        [() => exponential({ max: NaN }), RangeError, "max", "NaN"],
        [() => new GroupQueue({ maxGo: -1 }), RangeError, "maxGo", "-1"],
        [() => queue.configure(1, {}), TypeError, "group", "1"],
        [
          () => queue.configure("", { maxGo: 0, rate: 1 }),
          TypeError,
          "rate",
          "1",
        ],
        [() => queue.pause("", NaN), RangeError, "duration", "NaN"],
      ]
    ) assertRefuses(...row);
    assertEquals([dispatch.maxGo, dispatch.rate], [2, undefined]);
    assertEquals(await dispatch.run(() => "runs"), "runs");
  });

  it("do not include options that are undefined", async () => {
    const absent = (names) =>
      Object.fromEntries(names.split(" ").map((name) => [name, undefined]));
    const dispatch = new Dispatch(
      absent(
        "maxGo queue autoStart capacity rate timeout retry grace signal onError",
      ),
    );
    const options = absent("key group name delay timeout retry signal");
    assertEquals(await dispatch.run(() => "runs", options), "runs");
    await dispatch.ready(absent("signal"));
    await dispatch.close(absent("timeout"));
  });
});
