import { ClosedError } from "@maxgo/dispatch";
import { Jobs, MemoryBroker } from "@maxgo/dispatch/jobs";
import { GroupQueue } from "@maxgo/dispatch/queues";
import { Monitor } from "@maxgo/dispatch/monitor";
import { assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import {
  advance,
  assertEmpty,
  deferred,
  never,
  range,
  runTimers,
  settle,
  watch,
} from "../../support/helpers.ts";
import { aborted, captureLog, listFailed } from "./support.ts";

/** Starts one job, and records the outcomes that the broker is given. */
async function start(definition, { retry, wrap = (take) => take() } = {}) {
  const memory = new MemoryBroker();
  const outcomes = [];
  const spied = (delivery) => ({
    ...delivery,
    end: (outcome) => (outcomes.push(outcome), delivery.end(outcome)),
  });
  const jobs = new Jobs({
    broker: {
      retry,
      push: (job) => memory.push(job),
      close: () => Promise.resolve(),
      open(worker) {
        const session = memory.open(worker);
        const take = async (...args) =>
          (await wrap(() => session.take(...args))).map(spied);
        return { ...session, take };
      },
    },
  });
  await jobs.define("Job", { onFailure() {}, ...definition }).enqueue([1]);
  const worker = jobs.work({ default: 1 });
  await settle();
  const types = () => outcomes.map(({ type }) => type);
  return { jobs, worker, dispatch: worker.dispatches.default, outcomes, types };
}

const fail = () => Promise.reject(new Error("no"));

describe("JobWorker", () => {
  it("acknowledges a job only after it ends", async () => {
    const gate = deferred();
    const told = [];
    const { jobs, types, dispatch } = await start({
      run: () => gate.promise,
      onSuccess: (result, args) => told.push([result, args]),
    });
    assertEquals(types(), []);
    gate.resolve("result");
    await jobs.close();
    assertEquals([types(), told], [["succeeded"], [["result", [1]]]]);
    assertEmpty(dispatch);
  });

  it("fills a definition's retry from the broker's convention", async () => {
    using time = new FakeTime();
    const retry = { times: 3, delay: (_, attempt) => attempt * 1000 };
    for (
      const [own, delays] of [
        [undefined, [1000, 2000, 3000, undefined]],
        [1, [1000, undefined]],
        [{ times: 1, delay: 7 }, [7, undefined]],
        [{ times: 9, when: (_, attempt) => attempt < 2 }, [1000, undefined]],
      ]
    ) {
      const { jobs, outcomes } = await start({ run: fail, retry: own }, {
        retry,
      });
      await runTimers(time);
      assertEquals(outcomes.map(({ delay }) => delay), delays);
      await jobs.close();
    }
  });

  it("fails a job with what it threw, whatever that is", async () => {
    for (const thrown of [undefined, 0, new ClosedError("another dispatch")]) {
      const { jobs, outcomes } = await start({
        run: () => Promise.reject(thrown),
      });
      assertEquals(outcomes, [{ type: "failed", error: thrown }]);
      await jobs.close();
    }
  });

  it("fails a job whose retry delay is no delay", async () => {
    const retry = { times: 1, delay: () => NaN };
    const { jobs, outcomes } = await start({ run: fail, retry });
    assertStringIncludes(outcomes[0].error.message, "retry.delay() must");
    await jobs.close();
  });

  it("retries a timed-out job only once it has returned", async () => {
    using time = new FakeTime();
    const gate = deferred();
    const { jobs, outcomes, types } = await start({
      run: () => gate.promise,
      timeout: 100,
      retry: { times: 1, delay: 0 },
    });
    await advance(time, 5000);
    assertEquals(types(), []);
    gate.resolve();
    await settle();
    assertEquals(types(), ["retry", "succeeded"]);
    assertEquals(outcomes[0].error.name, "TimeoutError");
    await jobs.close();
  });

  it("gives up waiting for a timed-out job after ten seconds", async () => {
    using time = new FakeTime();
    const { jobs, types } = await start({ run: never, timeout: 100 });
    await advance(time, 100);
    await advance(time, 10_000);
    assertEquals(types(), ["failed"]);
    await jobs.close();
  });

  it("fails a cancelled job, and does not retry it", async () => {
    const { jobs, dispatch, types } = await start({
      run: (_, { signal }) => aborted(signal),
      retry: 5,
    });
    dispatch.cancel(1);
    await jobs.close();
    assertEquals(types(), ["failed"]);
  });

  it("close can be shortened, and does not wait for a deaf job", async () => {
    using time = new FakeTime();
    const { worker, types } = await start({ run: never });
    await assertRejects(() => worker.close({ timeout: -1 }), RangeError);
    const first = watch(worker.close());
    worker.close({ timeout: 50 });
    await advance(time, 50);
    assertEquals([first.state, types()], ["resolved", ["released"]]);
  });

  it("close puts back a job that waits for the rate", async () => {
    using _time = new FakeTime();
    const { jobs, dispatch, types } = await start({ run() {} });
    dispatch.rate = { limit: 1, interval: 60_000 };
    await jobs.enqueue("Job", []);
    await jobs.enqueue("Job", []);
    await settle();
    await jobs.close();
    assertEquals(types(), ["succeeded", "succeeded", "released"]);
  });

  it("puts back a job that arrives after its slot is gone", async () => {
    const gate = deferred();
    const { jobs, dispatch, types } = await start({ run() {} }, {
      wrap: (take) => gate.promise.then(take),
    });
    dispatch.stop();
    gate.resolve();
    await settle();
    assertEquals(types(), ["released"]);
    dispatch.start();
    await settle();
    assertEquals(types(), ["released", "succeeded"]);
    await jobs.close();
  });

  it("goes on after a failing broker, and logs that once", async () => {
    using log = captureLog();
    using time = new FakeTime();
    let failures = 5;
    const { jobs, types } = await start({ run() {} }, {
      wrap: (take) => failures-- > 0 ? fail() : take(),
    });
    await runTimers(time);
    assertEquals([types(), log.lines.length], [["succeeded"], 1]);
    await jobs.close();
  });

  it("logs a failing callback, and a failure that has none", async () => {
    using log = captureLog();
    const first = await start({ run() {}, onSuccess: fail });
    const second = await start({ run: fail, onFailure: undefined });
    assertEquals([first.types(), second.types()], [["succeeded"], ["failed"]]);
    assertEquals(log.lines[0], "Error: no");
    assertStringIncludes(log.lines[1], 'Job "Job"');
    await Promise.all([first.jobs.close(), second.jobs.close()]);
  });

  it("lets a callback close it", async () => {
    const jobs = new Jobs();
    const closed = deferred();
    const onSuccess = async () => closed.resolve(await jobs.close());
    await jobs.define("Last", { run() {}, onSuccess }).enqueue([]);
    const { dispatches } = jobs.work({ default: 1 });
    await closed.promise;
    assertEquals(dispatches.default.closed, true);
  });

  it("fills its slots at the pace of its queue", async () => {
    using time = new FakeTime();
    const jobs = new Jobs();
    const gate = deferred();
    const job = jobs.define("A", { run: () => gate.promise });
    for (const _ of range(9)) await job.enqueue([]);
    const queue = new GroupQueue({ rate: { limit: 3, interval: 1000 } });
    const dispatch =
      jobs.work({ default: { maxGo: 5, queue } }).dispatches.default;
    await settle();
    assertEquals([dispatch.running, dispatch.length], [3, 1]);
    await advance(time, 1000);
    assertEquals([dispatch.running, dispatch.length], [5, 0]);
    gate.resolve();
    await runTimers(time);
    assertEquals(dispatch.stats().succeeded, 9);
    await jobs.close();
  });

  it("stops a queue that fails its jobs, and loses none", async () => {
    using log = captureLog();
    const jobs = new Jobs();
    const seen = [];
    const job = jobs.define("A", {
      run: ([n], { attempt }) => seen.push([n, attempt]),
    });
    for (const n of range(3)) await job.enqueue([n]);
    const queue = new GroupQueue({
      total: { budgets: { tokens: { limit: 0.5 } } },
    });
    const dispatch = jobs.work({ default: { queue } }).dispatches.default;
    await settle();
    assertEquals([dispatch.started, seen, await listFailed(jobs)], [
      false,
      [],
      [],
    ]);
    assertStringIncludes(log.lines.join(), 'Queue "default" is stopped');
    queue.total = {};
    dispatch.start();
    await jobs.close();
    assertEquals(seen, range(3).map((n) => [n, 1]));
  });

  it("shows its jobs to a Monitor by name", async () => {
    const gate = deferred();
    const { jobs, worker } = await start({ run: () => gate.promise });
    using monitor = new Monitor(worker.dispatches);
    const { name, state } = monitor.status("default", 1);
    assertEquals([name, state], ["Job", "running"]);
    gate.resolve();
    await jobs.close();
  });
});
