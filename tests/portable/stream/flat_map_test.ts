import {
  assertEquals,
  assertLess,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { spy } from "@std/testing/mock";
import { FakeTime } from "@std/testing/time";
import { Dispatch } from "@maxgo/dispatch";
import { flatMap, map } from "@maxgo/dispatch/stream";
import {
  advance,
  assertEmpty,
  deferred,
  range,
  settle,
} from "../../support/helpers.ts";
import { collect, counter, outcome, same } from "./support.ts";

const error = new Error("broken");
const retry = { times: 3, delay: 0 };

describe("flatMap()", () => {
  it("takes any source from its handler, or the promise of one", async () => {
    const results = [[1, 2], [], Promise.resolve(new Set([3]))];
    results.push(map([4, 5], same, { maxGo: 1 }));
    const stream = flatMap(range(4), (n) => results[n], { maxGo: 4 });
    assertEquals(await collect(stream), [1, 2, 3, 4, 5]);
  });

  it("refuses a handler, or a result, of the wrong kind", async () => {
    for (const stage of [flatMap, map]) {
      assertThrows(() => stage([], 1, { maxGo: 1 }), TypeError, "handler must");
    }
    await assertRejects(
      () => collect(flatMap([7], same, { maxGo: 1 })),
      TypeError,
      "The result of a flatMap handler must be an iterable",
    );
  });

  it("counts a generator's body as the task, and streams its outputs", async () => {
    const [dispatch, gate] = [new Dispatch(1), deferred()];
    const stream = flatMap("ab", async function* (letter) {
      yield letter;
      await gate.promise;
    }, { dispatch, ordered: false });
    assertEquals((await stream.next()).value, "a");
    await settle();
    assertEquals([dispatch.running, dispatch.length], [1, 1]);
    gate.resolve();
    assertEquals(await collect(stream), ["b"]);
  });

  it("buffers within a bound, and holds no slot while it waits", async () => {
    const [dispatch, inner] = [new Dispatch(1), [counter(), counter()]];
    const stream = flatMap(inner, same, { dispatch });
    await stream.next();
    while (dispatch.stats().suspended < 2) await settle();
    assertEquals(inner.map((source) => source.taken), [17, 16]);
    assertEquals(await dispatch.run(() => "a free slot"), "a free slot");
    await stream.return();
    await settle();
    assertEquals(inner.map((source) => source.returned), [1, 1]);
    assertEmpty(dispatch);
  });

  it("feeds a stage that shares its only slot", async () => {
    const dispatch = new Dispatch({ maxGo: 1, capacity: 0 });
    const many = flatMap([100, 100], range, { dispatch });
    const all = await collect(map(many, same, { dispatch }));
    assertEquals(all, [...range(100), ...range(100)]);
  });

  it("lets endless handlers take turns if it is not ordered", async () => {
    const stream = flatMap("ab", function* (letter) {
      while (true) yield letter;
    }, { maxGo: 1, ordered: false });
    const seen = new Set();
    for (const _ of range(100)) seen.add((await stream.next()).value);
    await stream.return();
    assertEquals(seen, new Set("ab"));
  });

  it("lets timers fire while the consumer keeps up with a handler", async () => {
    const inner = counter();
    let fired = false;
    setTimeout(() => fired = true, 0);
    for await (const n of flatMap([inner], same, { maxGo: 1 })) {
      if (fired || n === 3e6) break;
    }
    assertLess(inner.taken, 3e6);
  });

  it("lets the timeout run on while it waits for the consumer", async () => {
    using time = new FakeTime();
    const inner = counter();
    const task = { timeout: 100, retry };
    const stream = flatMap([inner], same, { maxGo: 1, task });
    await stream.next();
    await advance(time, 100);
    const { outputs, error } = await outcome(stream);
    assertEquals([outputs.length, error.name], [16, "TimeoutError"]);
    assertEquals(inner.returned, 1);
  });

  for (const from of ["task", "dispatch"]) {
    it(`retries, as the ${from} says, only before the first output`, async () => {
      const dispatch = new Dispatch(from === "dispatch" ? { retry } : {});
      const task = from === "task" ? { retry } : undefined;
      const stream = flatMap([1], function* (_, { attempt }) {
        if (attempt > 1) yield attempt;
        throw error;
      }, { dispatch, task });
      assertEquals(await outcome(stream), { outputs: [2], error });
      await dispatch.idle();
      assertEmpty(dispatch);
    });
  }

  it("keeps the outputs of an input that is skipped, which counts as failed", async () => {
    const [dispatch, skipOnError] = [new Dispatch(2), spy()];
    const stream = flatMap([1, 2], function* (n) {
      yield n;
      if (n === 1) throw error;
    }, { dispatch, skipOnError });
    assertEquals(await collect(stream), [1, 2]);
    assertEquals(skipOnError.calls.map((call) => call.args), [[error, 1]]);
    assertEquals(dispatch.stats().failed, 1);
  });

  it("drops what a timed-out attempt gives, which keeps its slot till then", async () => {
    using time = new FakeTime();
    const [dispatch, gate] = [
      new Dispatch({ timeout: 100, retry }),
      deferred(),
    ];
    const cleaned = [];
    const all = collect(flatMap([1], async function* (_, { attempt }) {
      try {
        if (attempt === 1) await gate.promise;
        yield attempt;
      } finally {
        cleaned.push(attempt);
      }
    }, { dispatch }));
    await advance(time, 100);
    assertEquals([dispatch.running, cleaned], [1, []]);
    gate.resolve();
    assertEquals([await all, cleaned], [[2], [1, 2]]);
  });

  it("cancels a ReadableStream of its handler that stalls", async () => {
    const [dispatch, cancel] = [new Dispatch(1), spy()];
    const inner = new ReadableStream({ start: (c) => c.enqueue(1), cancel });
    for await (const _ of flatMap([inner], same, { dispatch })) break;
    await dispatch.idle();
    assertEquals([cancel.calls.length, dispatch.stats().abandoned], [1, 0]);
  });
});
