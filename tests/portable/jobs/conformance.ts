// What every broker that can be worked must do.

import { GroupQueue } from "@maxgo/dispatch/queues";
import {
  assert,
  assertEquals,
  assertGreaterOrEqual,
  assertMatch,
  assertStringIncludes,
} from "@std/assert";
import { it } from "@std/testing/bdd";
import { deferred, range } from "../../support/helpers.ts";
import {
  aborted,
  captureLog,
  listFailed,
  ONE_STRING,
  until,
} from "./support.ts";

/**
 * Adds the cases to the `describe` under way. `setUp` gives an object that
 * `await using` ends, whose `jobs()` makes a new `Jobs` on the same store.
 */
export function conformance(setUp) {
  const test = (name, body) =>
    it(name, async () => {
      using log = captureLog();
      await using store = await setUp();
      await body(store.jobs(), store, log.lines);
    });

  test("delivers a job's arguments, id, name and queue", async (jobs) => {
    const args = ['é😀\u0000"\\', 1.5, null, [], {}, { a: [[true]] }, 2 ** 53];
    const done = deferred();
    const job = jobs.define("Echo", {
      queue: "a:b ü",
      run: (args, { jobId, name, queue, attempt }) => (
        { args, jobId, name, queue, attempt }
      ),
      onSuccess: done.resolve,
    });
    const jobId = await job.enqueue(args);
    jobs.work({ "a:b ü": 1 });
    assertMatch(jobId, /^[0-9a-f]{24}$/);
    assertEquals(
      await done.promise,
      { args, jobId, name: "Echo", queue: "a:b ü", attempt: 1 },
    );
  });

  test("runs a queue's jobs first in, first out", async (jobs) => {
    const seen = [];
    const job = jobs.define("Note", { run: ([n]) => seen.push(n) });
    await Promise.all(range(50).map((n) => job.enqueue([n])));
    jobs.work({ default: 3 });
    await until(() => seen.length === 50);
    assertEquals(seen, range(50));
  });

  test("shares jobs among workers, each job once", async (jobs, store) => {
    const seen = [];
    for (const one of [jobs, store.jobs(), store.jobs()]) {
      one.define("Note", { run: ([n]) => seen.push(n) });
      one.work({ default: 4 });
    }
    await Promise.all(range(600).map((n) => jobs.enqueue("Note", [n])));
    await until(() => seen.length >= 600);
    assertEquals(seen.toSorted((a, b) => a - b), range(600));
  });

  test("lends a worker only what it has slots for", async (jobs, store) => {
    const gate = deferred();
    const [first, second] = [[], []];
    jobs.define("Note", { run: ([n]) => (first.push(n), gate.promise) });
    await Promise.all(range(10).map((n) => jobs.enqueue("Note", [n])));
    const { dispatches } = jobs.work({ default: 2 });
    await until(() => first.length === 2);
    dispatches.default.maxGo = 3;
    await until(() => first.length === 3);

    const other = store.jobs();
    other.define("Note", { run: ([n]) => second.push(n) });
    other.work({ default: 1 });
    await until(() => second.length === 7);
    gate.resolve();
    assertEquals([first, second], [[0, 1, 2], [3, 4, 5, 6, 7, 8, 9]]);
  });

  test("keeps one queue's jobs from another's slots", async (jobs) => {
    const gate = deferred();
    jobs.define("Block", { queue: "slow", run: () => gate.promise });
    const free = jobs.define("Free", { run: gate.resolve });
    const { dispatches } = jobs.work({ slow: 1, default: 1 });
    await jobs.enqueue("Block", []);
    await until(() => dispatches.slow.running === 1);
    await free.enqueue([]);
    await until(() => dispatches.slow.stats().succeeded === 1);
  });

  test("starts no job before its delay or its time", async (jobs) => {
    const seen = new Map();
    const job = jobs.define("Note", {
      run: (_, { jobId }) => seen.set(jobId, Date.now()),
    });
    jobs.work({ default: 5 });
    const start = Date.now();
    await job.enqueue([], { delay: 2 ** 32 });
    const delayed = await job.enqueue([], { delay: 300 });
    const timed = await job.enqueue([], { at: new Date(start + 400) });
    const past = await job.enqueue([], { at: new Date(0) });
    await until(() => [delayed, timed, past].every((id) => seen.has(id)));
    assertGreaterOrEqual(seen.get(delayed), start + 300);
    assertGreaterOrEqual(seen.get(timed), start + 400);
    assertEquals(seen.size, 3);
  });

  test("retries with the same id and arguments, then fails", async (jobs) => {
    const failed = deferred();
    const seen = [];
    const job = jobs.define("Flaky", {
      retry: { times: 2, delay: 1 },
      run(args, { jobId, attempt }) {
        seen.push([jobId, attempt, args.pop()]);
        throw new Error(`try ${attempt}`);
      },
      onFailure: failed.resolve,
    });
    const id = await job.enqueue(["x"]);
    jobs.work({ default: 1 });
    assertEquals((await failed.promise).message, "try 3");
    assertEquals(seen, [[id, 1, "x"], [id, 2, "x"], [id, 3, "x"]]);
  });

  test("keeps a retry for another worker", async (jobs, store) => {
    const job = jobs.define("Flaky", {
      retry: { times: 1, delay: 50 },
      run() {
        worker.quiet();
        throw new Error("first");
      },
    });
    const worker = jobs.work({ default: 1 });
    await job.enqueue([]);
    await until(() => worker.dispatches.default.stats().failed);
    await worker.close();

    const done = deferred();
    const other = store.jobs();
    other.define("Flaky", { run: (_, { attempt }) => done.resolve(attempt) });
    other.work({ default: 1 });
    assertEquals(await done.promise, 2);
  });

  test("prefers the job's retry count to the worker's", async (jobs, store) => {
    await jobs.define("Flaky", { retry: 1, run() {} }).enqueue([]);
    const failed = deferred();
    const other = store.jobs();
    other.define("Flaky", {
      retry: { times: 5, delay: 1 },
      run: (_, { attempt }) => Promise.reject(attempt),
      onFailure: failed.resolve,
    });
    other.work({ default: 1 });
    assertEquals(await failed.promise, 2);
  });

  test("lists, retries and removes failed jobs", async (jobs) => {
    const attempts = [];
    const failures = [];
    const done = deferred();
    const job = jobs.define("A", {
      queue: "q",
      retry: { times: 9, delay: 0 },
      run(_, { attempt }) {
        if (attempts.push(attempt) <= 3) {
          throw new Error(`run ${attempts.length}`);
        }
      },
      onFailure: (_error, _args, job) => failures.push(job),
      onSuccess: (_result, args, job) => done.resolve([args, job]),
    });
    jobs.work({ q: 1 });
    const start = Date.now();
    const first = await job.enqueue([1], { retry: 0 });
    await until(() => failures.length === 1);
    const firstAt = Date.now();
    await until(() => Date.now() > firstAt);
    const jobId = await job.enqueue([{ n: 2 }], { retry: 1 });
    await until(() => failures.length === 2);
    assertEquals(failures[1], { jobId, name: "A", queue: "q", attempt: 2 });

    const [{ retry, remove, failedAt, ...newest }, oldest] = await listFailed(
      jobs,
    );
    assertEquals(newest, {
      jobId,
      name: "A",
      queue: "q",
      args: [{ n: 2 }],
      error: "run 3",
    });
    assert(failedAt >= start - 1000 && failedAt <= Date.now() + 1);
    assertEquals((await listFailed(jobs, { limit: 1 })).length, 1);
    assertEquals(
      [oldest.jobId, await oldest.remove(), await oldest.retry()],
      [first, true, false],
    );
    assertEquals([await retry(), await retry(), await remove()], [
      true,
      false,
      false,
    ]);
    assertEquals(await done.promise, [
      [{ n: 2 }],
      { jobId, name: "A", queue: "q", attempt: 1 },
    ]);
    assertEquals([attempts, await listFailed(jobs)], [[1, 1, 2, 1], []]);
  });

  test("does not retry invalid arguments", async (jobs, store) => {
    await jobs.define("Strict", { run() {} }).enqueue([7]);
    const failed = deferred();
    const other = store.jobs();
    other.define("Strict", {
      schema: ONE_STRING,
      retry: 9,
      run: () => failed.reject(new Error("It ran")),
      onFailure: (error, args) => failed.resolve([error.message, args]),
    });
    other.work({ default: 1 });
    assertEquals(await failed.promise, [
      'The arguments of job "Strict" are invalid: args[0]: not a string',
      [7],
    ]);
  });

  test(
    "gives up an unknown name by the retry rules",
    async (jobs, store, log) => {
      await jobs.define("Rare", { retry: 0, run() {} }).enqueue([]);
      store.jobs().work({ default: 1 });
      await until(() => log.length);
      assertStringIncludes(log[0], 'No job named "Rare" is defined here');
    },
  );

  test("lets running jobs finish on close, and keeps the rest", async (jobs) => {
    const gate = deferred();
    const seen = [];
    jobs.define("Note", { run: ([n]) => (seen.push(n), gate.promise) });
    await Promise.all(range(3).map((n) => jobs.enqueue("Note", [n])));
    const worker = jobs.work({ default: 1 });
    await until(() => seen.length);
    const closed = worker.close();
    gate.resolve();
    await closed;
    assertEquals(seen, [0]);
    jobs.work({ default: 1 });
    await until(() => seen.length === 3);
    assertEquals(seen, [0, 1, 2]);
  });

  test("puts a job that outlasts the timeout back in front", async (jobs) => {
    const seen = [];
    jobs.define("Note", {
      run([n], { signal, attempt }) {
        if (seen.push([n, attempt]) === 1) return aborted(signal);
      },
    });
    await Promise.all(range(2).map((n) => jobs.enqueue("Note", [n])));
    const worker = jobs.work({ default: 1 });
    await until(() => seen.length);
    await worker.close({ timeout: 1 });
    jobs.work({ default: 1 });
    await until(() => seen.length === 3);
    assertEquals(seen, [[0, 1], [0, 1], [1, 1]]);
  });

  for (
    const [state, halt] of Object.entries({
      "is quiet": (worker) => worker.quiet(),
      "is stopped": (worker) => worker.dispatches.default.stop(),
      "is at maxGo 0": (worker) => worker.dispatches.default.maxGo = 0,
    })
  ) {
    test(`leaves jobs to others while a worker ${state}`, async (jobs) => {
      let runs = 0;
      const job = jobs.define("Note", { run: () => runs++ });
      const halted = jobs.work({ default: 5 });
      await job.enqueue([]);
      await until(() => runs === 1);
      halt(halted);
      await Promise.all(range(5).map(() => job.enqueue([])));
      jobs.work({ default: 1 });
      await until(() => runs === 6);
      assertEquals(halted.dispatches.default.stats().enqueued, 1);
    });
  }

  test("holds one job that its queue delays, and gives it back whole", async (jobs) => {
    const seen = [];
    const job = jobs.define("Note", {
      run: ([n], { attempt }) => seen.push([n, attempt]),
    });
    await Promise.all(range(6).map((n) => job.enqueue([n])));
    const queue = new GroupQueue({ rate: { limit: 2, interval: 3_600_000 } });
    const limited = jobs.work({ default: { maxGo: 16, queue } });
    await until(() => seen.length === 2 && queue.length);
    jobs.work({ default: 1 });
    await until(() => seen.length === 5);
    assertEquals(limited.dispatches.default.stats().enqueued, 3);
    await limited.close();
    await until(() => seen.length === 6);
    assertEquals(seen, [0, 1, 3, 4, 5, 2].map((n) => [n, 1]));
  });

  test("takes another job for a slot that waitFor gave up", async (jobs) => {
    const child = deferred();
    const done = deferred();
    jobs.define("Child", { run: () => child.resolve(true) });
    const parent = jobs.define("Parent", {
      async run(_, { waitFor }) {
        await jobs.enqueue("Child", []);
        return await waitFor(child.promise);
      },
      onSuccess: done.resolve,
    });
    jobs.work({ default: 1 });
    await parent.enqueue([]);
    assert(await done.promise);
  });
}
