// Two isolates in workerd share a limit, while their requests come and go. The
// cases of one test run at the same time, each in a workerd of its own.

import {
  assert,
  assertEquals,
  assertGreaterOrEqual,
  assertLessOrEqual,
  assertMatch,
  assertNotEquals,
  assertThrows,
} from "@std/assert";
import { delay } from "@std/async";
import { describe, it } from "@std/testing/bdd";
import { DurableObjectStore } from "../../../../stores/cloudflare/mod.ts";
import { range } from "../../../support/helpers.ts";
import { WORKERD_BUILDS, WORKERD_FLAGGED } from "../../../support/workerd.ts";
import { until } from "../../workers/support.ts";
import { startIsolates } from "./support.ts";

const HOUR = 3_600_000;
const name = "test";
const started = (worker, label) =>
  until(() => worker.upstream.calls.find((call) => call.name === label));
const queued = (isolate, store) =>
  until(async () => (await isolate.call("stats", store)).length);

const SHARING = {
  async "starts a task that is granted to a request which has just ended"(
    worker,
  ) {
    const store = { name, limits: { maxGo: 1 } };
    const listens = { ...store, label: "listens", options: { group: "other" } };
    const disconnect = await worker.open("run", { ...listens, ms: 60_000 });
    await started(worker, "listens");
    const tasks = range(4).map(() =>
      worker.call("run", { ...store, ms: 50, within: 20_000 })
    );
    assertEquals((await Promise.all(tasks)).flat(), range(4).map(() => "ran"));
    await disconnect();
  },

  async "holds one limit for many requests, each with a few calls"(worker) {
    const store = { name, limits: { maxGo: 3 } };
    const answers = await Promise.all(
      range(40).map((n) =>
        worker.isolates[n % 2].call("run", {
          ...store,
          failures: +(n % 5 === 0),
          options: { retry: { times: 1, delay: 30 } },
        })
      ),
    );
    assertEquals(answers.flat(), range(40).map(() => "ran"));
    assertEquals([worker.upstream.peak, worker.upstream.calls.length], [3, 48]);
    for (const isolate of worker.isolates) {
      assertLessOrEqual(await isolate.call("mostCalls"), 12);
      assertEquals(await isolate.call("errors", store), []);
    }
  },

  async "makes two calls for a task, however long it runs or waits"(worker) {
    const [a, b] = worker.isolates;
    const store = { name, limits: { maxGo: 1 }, lease: 1500 };
    const long = a.call("run", { ...store, label: "long", ms: 3500 });
    await started(worker, "long");
    assertEquals([await b.call("run", store), await long], [["ran"], ["ran"]]);
    assertEquals(worker.upstream.peak, 1);
    await until(async () => (await worker.object(name, "facts")).calls >= 4);
    // A machine that stalls for a third of the lease adds a call.
    assertLessOrEqual((await worker.object(name, "facts")).calls, 6);
  },

  async "frees the slots of requests that end, with no other in their isolate"(
    worker,
  ) {
    const [a, b] = worker.isolates;
    const store = { name, limits: { maxGo: 2 }, lease: 900 };
    await a.call("answerEarly", { ...store, ms: 60_000 });
    const disconnect = await a.open("run", {
      ...store,
      label: "cut",
      ms: 60_000,
    });
    await started(worker, "cut");
    await disconnect();
    // The only way to two at once is that both slots have come back.
    const pair = b.open("run", {
      ...store,
      label: "pair",
      ms: 60_000,
      count: 2,
    });
    await until(() =>
      worker.upstream.calls.filter((call) => call.name === "pair").length === 2
    );
    await (await pair)();
  },

  async "keeps a lease and hears of grants when the listening request ends"(
    worker,
  ) {
    const [a, b] = worker.isolates;
    const store = { name, limits: { maxGo: 1 }, lease: 1500 };
    const group = (group) => ({ ...store, label: group, options: { group } });
    const disconnect = await a.open("run", { ...group("listens"), ms: 60_000 });
    await started(worker, "listens");
    const stays = a.call("run", { ...group("shared"), ms: 3000 });
    const first = await started(worker, "shared");
    await disconnect();
    await b.call("run", { ...group("shared"), label: "next" });
    assertEquals(await stays, ["ran"]);
    assertGreaterOrEqual((await started(worker, "next")).at - first.at, 2990);
  },
};

const FAULTS = {
  async "has a queue that is configured at module scope"(worker) {
    assertEquals(await worker.call("run", { name: "early", count: 2 }), [
      "ran",
      "ran",
    ]);
    assertEquals(worker.upstream.peak, 1);
  },

  async "has no lease renewed by a request that outlives its task"(worker) {
    const [a, b] = worker.isolates;
    const store = { name, limits: { maxGo: 1 }, lease: 1500 };
    const other = { label: "lingers", ms: 1000, options: { group: "other" } };
    const stop = await a.open("linger", { ...store, ...other });
    await started(worker, "lingers");
    const disconnect = await a.open("run", { ...store, ms: 60_000 });
    await started(worker, "task");
    await disconnect();
    assertEquals(await b.call("run", { ...store, within: 10_000 }), ["ran"]);
    await stop();
  },

  async "has no lease renewed by a response that nobody reads"(worker) {
    const [a, b] = worker.isolates;
    const store = { name, limits: { maxGo: 1 }, lease: 900 };
    await worker.object(name, "fault?dropped");
    const disconnect = await a.open("run", store);
    await until(async () => (await a.call("errors", store)).length);
    await disconnect();
    await worker.object(name, "fault?none");
    assertEquals(await b.call("run", { ...store, within: 10_000 }), ["ran"]);
  },

  async "spends nothing for a cancel that crosses its grant as the request ends"(
    worker,
  ) {
    const [a, b] = worker.isolates;
    const limits = { maxGo: 1, rate: { limit: 1, interval: HOUR } };
    const store = { name, limits, lease: HOUR };
    await worker.object(name, "fault?unheard");
    assertEquals(await a.call("run", { ...store, within: 1000 }), [
      "TimeoutError",
    ]);
    await worker.object(name, "fault?none");
    assertEquals(await b.call("run", { ...store, within: 10_000 }), ["ran"]);
    assertEquals(await a.call("run", { ...store, within: 500 }), [
      "TimeoutError",
    ]);
  },

  async "does not have a long task make the calls of others"(worker) {
    // Each start of the dispatch's own rate is a change that no task has caused.
    const store = { name, rate: { limit: 1, interval: 150 } };
    const long = worker.call("count", { ...store, label: "long", ms: 6000 });
    await started(worker, "long");
    for (const _ of range(10)) await worker.call("run", { ...store, count: 3 });
    assertLessOrEqual(await long, 6);
  },

  async "sees an outage although its calls overlap"(worker) {
    const store = { name, lease: 1500, fallback: { maxGo: 3 }, within: 8000 };
    await worker.object(name, "fault?silent");
    const tasks = [];
    for (const count of [1, 2, 3]) {
      tasks.push(worker.call("run", store));
      await until(async () =>
        (await worker.object(name, "facts")).calls >= count ||
        worker.upstream.calls.length
      );
    }
    assertEquals((await Promise.all(tasks)).flat(), ["ran", "ran", "ran"]);
  },

  async "calls ever more rarely in a long outage"(worker) {
    const store = { name, lease: 150, within: 8000 };
    await worker.object(name, "fault?error");
    assertLessOrEqual(await worker.call("count", store), 16);
  },

  async "keeps budgets, refunds and pauses through an eviction"(worker) {
    const [a, b] = worker.isolates;
    const budgets = { tokens: { limit: 100, interval: HOUR } };
    const store = { name, limits: { budgets } };
    const spend = (tokens, more) => ({
      ...store,
      options: { cost: { tokens } },
      ...more,
    });
    await a.call("run", spend(90, { realCost: { tokens: 60 } }));
    await a.call("pause", { name: "paused", ms: HOUR });
    await until(async () => (await worker.object("paused", "facts")).calls);
    const before = await worker.object(name, "facts");
    // Any call would keep it awake, and so would a timer of its own.
    await delay(12_000);
    assertNotEquals(
      (await worker.object(name, "facts")).instance,
      before.instance,
    );
    // The refund comes again with this task if its reply was never read.
    assertEquals(await a.call("run", spend(40)), ["ran"]);
    assertEquals(await b.call("run", spend(1, { within: 500 })), [
      "TimeoutError",
    ]);
    assertEquals(await b.call("run", { name: "paused", within: 500 }), [
      "TimeoutError",
    ]);
  },

  async "reads version 1 of its storage, and deletes what has expired"(worker) {
    const now = Date.now();
    const window = { interval: HOUR, head: 0, usedAt: now, value: 1, error: 0 };
    await worker.object(name, "seed", {
      "version": 1,
      "row:1": { key: "charge:0:\nrate", value: [now, 1] },
      "row:2": {
        key: "meter:\nrate",
        value: { head: 0, tail: 1, windows: [window] },
        expiry: now + HOUR,
      },
    });
    await worker.object(name, "restart");
    const limits = { rate: { limit: 2, interval: HOUR } };
    assertEquals(
      await worker.call("run", { name, limits, count: 2, within: 1500 }),
      ["ran", "TimeoutError"],
    );

    const brief = {
      name: "brief",
      limits: { rate: { limit: 1, interval: 50 } },
    };
    assertEquals(await worker.call("run", { ...brief, count: 2 }), [
      "ran",
      "ran",
    ]);
    assert((await worker.object("brief", "facts")).alarm > now);
    await until(async () => {
      await worker.object("brief", "alarm");
      return !Object.keys((await worker.object("brief", "facts")).rows).length;
    });
  },

  async "counts running tasks again after a restart"(worker) {
    const [a, b] = worker.isolates;
    const store = { name, limits: { maxGo: 1 }, lease: 1500 };
    const long = a.call("run", { ...store, label: "long", ms: 3000 });
    await started(worker, "long");
    await worker.object(name, "restart");
    await until(async () => (await worker.object(name, "facts"))?.calls);
    assertEquals([await b.call("run", store), await long], [["ran"], ["ran"]]);
    assertEquals(worker.upstream.peak, 1);
  },

  ...Object.fromEntries(
    Object.entries({
      error: /overloaded/,
      silent: /no answer within/,
      cut: /was cut/,
    })
      .map((
        [fault, cause],
      ) => [
        `waits out a fault, and reports it once: ${fault}`,
        async (worker) => {
          const store = {
            name,
            lease: 1500,
            limits: { maxGo: 1, rate: { limit: 1, interval: HOUR } },
          };
          await worker.object(name, `fault?${fault}`);
          const task = worker.call("run", store);
          await queued(worker, store);
          await until(async () =>
            (await worker.object(name, "facts")).calls >= 3
          );
          assertEquals(worker.upstream.calls, []);
          await worker.object(name, "fault?none");
          assertEquals(await task, ["ran"]);
          const errors = await worker.call("errors", store);
          assertEquals(errors.length, 1);
          assertMatch(errors[0], cause);
        },
      ]),
  ),

  async "runs under the fallback, and has that counted afterwards"(worker) {
    const [a, b] = worker.isolates;
    const limits = { rate: { limit: 5, interval: HOUR } };
    const store = { name, limits, fallback: { maxGo: 2 } };
    await worker.object(name, "fault?error");
    assertEquals(
      await a.call("run", { ...store, count: 4, ms: 200 }),
      range(4).map(() => "ran"),
    );
    assertEquals(worker.upstream.peak, 2);
    await worker.object(name, "fault?none");
    assertEquals(await a.call("run", store), ["ran"]);
    assertEquals(await b.call("run", { ...store, within: 500 }), [
      "TimeoutError",
    ]);
  },
};

async function runAll(cases, build) {
  const failures = await Promise.all(
    Object.entries(cases).map(async ([title, body]) => {
      await using worker = await startIsolates(build);
      return await body(worker).then(
        () => [],
        (error) => [`It ${title}: ${error.stack}\n${worker.log()}`],
      );
    }),
  );
  assert(!failures.flat().length, failures.flat().join("\n\n"));
}

describe("DurableObjectStore", () => {
  it("refuses a namespace that is no binding", () => {
    for (const namespace of [undefined, "LIMITS", {}]) {
      assertThrows(
        () => new DurableObjectStore({ name, namespace }),
        TypeError,
        "namespace",
      );
    }
  });

  const builds = { ...WORKERD_BUILDS, ...WORKERD_FLAGGED };
  for (const [title, build] of Object.entries(builds)) {
    it(`is shared by isolates and requests: ${title}`, () =>
      runAll(SHARING, build));
  }

  it("survives eviction and the faults of its object", () => runAll(FAULTS));
});
