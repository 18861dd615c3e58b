import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { assertSpyCalls, spy, stub } from "@std/testing/mock";
import { FakeTime } from "@std/testing/time";
import { Dispatch, exponential } from "@maxgo/dispatch";
import { advance, range, runTimers, watch } from "../../support/helpers.ts";
import { block, throwing } from "./support.ts";

/** Runs a task that always fails, and gives the times of its attempts. */
async function attemptTimes(defaults, options) {
  using time = new FakeTime(0);
  const times = [];
  const result = watch(new Dispatch(defaults).run(({ attempt }) => {
    times.push(time.now);
    throw attempt;
  }, options));
  await runTimers(time);
  assertEquals(result, { state: "rejected", value: times.length });
  return times;
}

describe("A task's retry", () => {
  it("backs off exponentially by default, and ends with the last error", async () => {
    using _ = stub(Math, "random", () => 0);
    assertEquals(await attemptTimes({}, { retry: 3 }), [0, 100, 300, 700]);
  });

  it("takes the fields that it leaves out from the dispatch", async () => {
    const retry = { times: 1, delay: 7, when: (_, attempt) => attempt < 3 };
    assertEquals(await attemptTimes({ retry }), [0, 7]);
    assertEquals(await attemptTimes({ retry }, { retry: 0 }), [0]);
    assertEquals(await attemptTimes({ retry }, { retry: Infinity }), [
      0,
      7,
      14,
    ]);
    assertEquals(await attemptTimes({ retry }, { retry: { delay: 2 } }), [
      0,
      2,
    ]);
    const own = { times: 3, delay: undefined, when: () => true };
    assertEquals(await attemptTimes({ retry }, { retry: own }), [0, 7, 14, 21]);
  });

  it("tells when and delay the error and the attempt that failed", async () => {
    const when = spy(() => true);
    const delay = (error, attempt) => 10 * error + attempt;
    assertEquals(await attemptTimes({ retry: { times: 2, when, delay } }), [
      0,
      11,
      33,
    ]);
    assertEquals(when.calls.map((call) => call.args), [[1, 1], [2, 2]]);
  });

  it("fails the task with what when or delay throws", async () => {
    for (const field of ["when", "delay"]) {
      const retry = { times: 3, [field]: throwing(field) };
      const result = new Dispatch().run(throwing("task"), { retry });
      assertEquals(await assertRejects(() => result), field);
    }
  });

  it("fails the task if delay gives no time", async () => {
    const retry = { times: 3, delay: () => NaN };
    const result = new Dispatch().run(throwing("task"), { retry });
    await assertRejects(() => result, RangeError, "retry.delay");
  });

  it("yields to a cancel from inside when", async () => {
    const dispatch = new Dispatch();
    const retry = { times: 3, when: () => dispatch.cancel(1, "stop") };
    assertEquals(
      await assertRejects(() => dispatch.run(throwing(), { retry })),
      "stop",
    );
    assertEquals([dispatch.stats().retried, dispatch.length], [0, 0]);
  });

  it("waits without a slot, and then needs one again", async () => {
    using time = new FakeTime();
    const dispatch = new Dispatch(1);
    const fn = spy(({ attempt }) => attempt === 1 && Promise.reject());
    dispatch.enqueue(fn, { retry: { times: 1, delay: 100 } });
    const other = block(dispatch);
    await advance(time, 500);
    assertEquals([other.task.id, dispatch.get(1).state], [2, "queued"]);
    assertSpyCalls(fn, 1);
    other.resolve();
    await dispatch.idle();
    assertSpyCalls(fn, 2);
  });

  it("spends the rate like any start", async () => {
    const defaults = {
      rate: { limit: 2, interval: 100 },
      retry: { times: 3, delay: 0 },
    };
    assertEquals(await attemptTimes(defaults), [0, 0, 100, 100]);
  });
});

describe("exponential", () => {
  it("grows by base up to max", () => {
    const delay = exponential({ initial: 10, base: 3, max: 100, jitter: 0 });
    assertEquals([1, 2, 3, 4, 5000].map((n) => delay(null, n)), [
      10,
      30,
      90,
      100,
      100,
    ]);
  });

  it("takes off no more than the share jitter", () => {
    const delays = range(200).map(() => exponential()(null, 20));
    assert(delays.every((delay) => delay >= 15_000 && delay <= 30_000));
    assert(new Set(delays).size > 100);
  });

  it("gives a finite delay where the power overflows", () => {
    assertEquals(exponential({ initial: 0 })(null, 5000), 0);
    assert(Number.isFinite(exponential({ max: Infinity })(null, 5000)));
  });
});
