import { Dispatch } from "@maxgo/dispatch";
import { Monitor } from "@maxgo/dispatch/monitor";
import {
  assert,
  assertEquals,
  assertObjectMatch,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { stub } from "@std/testing/mock";
import { FakeTime } from "@std/testing/time";
import {
  advance,
  deferred,
  settle,
  stubWallClock,
  watch,
} from "../../support/helpers.ts";
import { throwing, watched } from "./watched.ts";

describe("Monitor.status()", () => {
  it("follows a task from its delay to its end, and keeps no result", async () => {
    using time = new FakeTime();
    await using w = watched({ maxGo: 0 });
    const enqueuedAt = time.now;
    const { id, resolve } = w.hold({ name: "a", group: "g", delay: 10 });
    const status = () => w.monitor.status("crawl", id);
    const base = { id, key: 0, name: "a", group: "g", enqueuedAt };
    assertEquals(status(), {
      ...base,
      state: "delayed",
      attempt: 0,
      waitTime: 0,
    });

    await advance(time, 30);
    w.crawl.setKey(id, 7);
    assertObjectMatch(status(), { state: "queued", key: 7, waitTime: 30 });
    w.crawl.maxGo = 1;
    await advance(time, 50);
    assertObjectMatch(status(), {
      state: "running",
      waitTime: 30,
      runTime: 50,
    });
    resolve("a large result");
    await advance(time, 100);
    assertEquals(status(), {
      ...base,
      state: "succeeded",
      key: 7,
      attempt: 1,
      startedAt: enqueuedAt + 30,
      endedAt: enqueuedAt + 80,
      waitTime: 30,
      runTime: 50,
    });
  });

  it("shows the last failure of a retried task until it succeeds", async () => {
    using time = new FakeTime();
    await using w = watched({ retry: { times: 1, delay: 100 } });
    const id = w.crawl.enqueue(({ attempt }) => {
      if (attempt === 1) throw new RangeError("once");
    });
    await advance(time, 40);
    assertObjectMatch(w.monitor.status("crawl", id), {
      state: "delayed",
      attempt: 1,
      waitTime: 40,
      error: "RangeError: once",
    });
    await advance(time, 60);
    const { state, attempt, waitTime, error } = w.monitor.status("crawl", id);
    assertEquals([state, attempt, waitTime, error], [
      "succeeded",
      2,
      100,
      undefined,
    ]);
  });

  it("gives whatever was thrown as a bounded text", async () => {
    await using w = watched();
    const ring = new Error("ring");
    ring.cause = ring;
    const loop = {};
    loop.self = loop;
    const unshowable = "An error that cannot be shown as text";
    for (
      const [thrown, text] of [
        [undefined, "undefined"],
        [null, "null"],
        ["text", "text"],
        [Symbol("s"), "Symbol(s)"],
        [{ code: 7 }, '{"code":7}'],
        [Object.create(null), "{}"],
        [new DOMException("late", "TimeoutError"), "TimeoutError: late"],
        [new TypeError("a", { cause: "b" }), "TypeError: a (caused by b)"],
        [ring, `${"Error: ring (caused by ".repeat(3)}Error: ring)))`],
        [loop, unshowable],
        [new Error("a", { cause: loop }), `Error: a (caused by ${unshowable})`],
        [
          new AggregateError([new Error("a"), { n: 1n }]),
          `AggregateError (caused by Error: a; ${unshowable})`,
        ],
        [
          new AggregateError([1, 2, 3, 4, 5], "all", { cause: 0 }),
          "AggregateError: all (caused by 0; 1; 2; and 3 more)",
        ],
        [{ toString: throwing(1) }, unshowable],
        [{ toJSON() {} }, "undefined"],
        [`a${"😀".repeat(5000)}`, `a${"😀".repeat(499)}…`],
      ]
    ) {
      const id = w.crawl.enqueue(throwing(thrown));
      assertEquals((await w.monitor.done("crawl", id)).error, text);
    }
  });

  it("shows tasks from before the monitor, without the times that it missed", async () => {
    using time = new FakeTime();
    await using w = watched({ maxGo: 1 });
    const [first, second] = [w.hold({ name: "first" }), w.hold()];
    await advance(time, 500);
    using late = new Monitor({ crawl: w.crawl }, { stuckAfter: 10 });
    await advance(time, 20);
    assertEquals(late.tasks("crawl"), [
      {
        id: 1,
        state: "running",
        key: 0,
        attempt: 1,
        name: "first",
        runTime: 20,
      },
      { id: 2, state: "queued", key: 0, attempt: 0, waitTime: 20 },
    ]);
    assertEquals(late.snapshot().crawl.stuck, [1]);
    first.resolve();
    await advance(time, 5);
    second.resolve();
    await late.done("crawl", second.id);
    const { wait, run } = late.snapshot().crawl;
    assertEquals([wait, run], [undefined, { p50: 5, p90: 5, p99: 5 }]);
  });

  it("gives no negative time when the clock is set back", async () => {
    using time = new FakeTime();
    await using w = watched();
    const { id } = w.hold();
    await advance(time, 70);
    w.monitor.snapshot();
    const earlier = time.now - 3_600_000;
    using _ = stubWallClock(() => earlier);
    assertObjectMatch(w.monitor.status("crawl", id), {
      runTime: 70,
      startedAt: earlier - 70,
    });
  });

  it("gains no time from steps of the clock that cancel out", async () => {
    let date = Date.now();
    using _ = stubWallClock(() => date);
    await using w = watched();
    const { id } = w.hold();
    await settle();
    for (let step = 0; step < 10; step++) {
      date += step % 2 ? 3_600_000 : -3_600_000;
      w.monitor.snapshot();
    }
    assertEquals(w.monitor.snapshot().crawl.stuck, []);
    assertEquals(w.monitor.status("crawl", id).state, "running");
  });

  it("gives undefined for an unknown id, and refuses an unknown name", async () => {
    await using w = watched();
    for (const id of [0, 1, 0.5, NaN]) {
      assertEquals(w.monitor.status("crawl", id), undefined);
    }
    assertThrows(
      () => w.monitor.status("toString", 1),
      RangeError,
      'name must be one of ["crawl"]: received "toString"',
    );
    assertThrows(() => w.monitor.status("crawl", "1"), TypeError, "id must");
  });
});

describe("Monitor.done()", () => {
  it("resolves for every caller and every ending, with no history too", async () => {
    await using w = watched({}, { history: { max: 0 } });
    const tasks = [w.hold(), w.hold(), w.hold()];
    const waits = [1, 1, 2, 3].map((id) => watch(w.monitor.done("crawl", id)));
    await settle();
    assert(waits.every(({ state }) => state === "pending"));
    tasks[0].resolve();
    tasks[1].reject("no");
    w.crawl.cancel(3, "enough");
    await settle();
    assertEquals(waits.map(({ value }) => [value.state, value.error]), [
      ["succeeded", undefined],
      ["succeeded", undefined],
      ["failed", "no"],
      ["cancelled", "enough"],
    ]);
    assertEquals(await w.monitor.done("crawl", 1), undefined);
  });

  it("answers at once for a task that has ended", async () => {
    await using w = watched();
    await w.crawl.run(() => {});
    assertEquals((await w.monitor.done("crawl", 1)).state, "succeeded");
    await assertRejects(() => w.monitor.done("other", 1), RangeError, "name");
  });

  it("serves a listener that is ahead of the monitor's", async () => {
    const crawl = new Dispatch();
    const waits = [];
    for (const event of ["enqueued", "started", "succeeded"]) {
      crawl.on(event, ({ id }) => void waits.push(monitor.done("crawl", id)));
    }
    using monitor = new Monitor({ crawl });
    await crawl.run(() => {});
    const states = (await Promise.all(waits)).map(({ state }) => state);
    assertEquals(states, ["succeeded", "succeeded", "succeeded"]);
    await settle();
  });

  it("serves such a listener for a task that never started", async () => {
    const crawl = new Dispatch(0);
    let done;
    crawl.on("cancelled", ({ id }) => done = monitor.done("crawl", id));
    using monitor = new Monitor({ crawl });
    crawl.cancel(crawl.enqueue(() => {}), "enough");
    assertObjectMatch(await done, { state: "cancelled", error: "enough" });
    await settle();
  });

  it("leaves no wait behind on a busy dispatch, as callers come and go", async () => {
    await using w = watched();
    w.hold();
    const idle = w.crawl.idle.bind(w.crawl);
    using calls = stub(w.crawl, "idle", idle);
    for (let i = 0; i < 20; i++) {
      await w.monitor.done("crawl", w.crawl.enqueue(() => {}));
    }
    assertEquals(calls.calls.length, 0);
  });
});

describe("Monitor.tasks()", () => {
  it("lists by state, the unfinished before the latest finished", async () => {
    await using w = watched({ maxGo: 1 });
    await w.crawl.run(() => {});
    await w.crawl.run(throwing(0)).catch(() => {});
    w.crawl.cancel(w.hold().id);
    const gate = deferred();
    w.crawl.enqueue(({ waitFor }) => waitFor(gate.promise));
    w.hold();
    w.hold();
    w.hold({ delay: 1e6 });
    await settle();
    const states =
      "succeeded failed cancelled suspended running queued delayed";
    for (const [index, state] of states.split(" ").entries()) {
      assertEquals(w.ids({ state }), [index + 1], state);
    }
    assertEquals(w.ids(), [4, 5, 6, 7, 3, 2, 1]);
    assertEquals(w.ids({ limit: 5, state: undefined }), [4, 5, 6, 7, 3]);
    assertEquals(w.ids({ limit: 0 }), []);
    gate.resolve();
  });

  it("puts the longest running first, and includes one about to start", async () => {
    await using w = watched();
    let seen;
    w.hold({ key: 2 });
    w.hold({ key: 1 });
    w.crawl.enqueue(() => seen = w.ids({ state: "running" }), { key: 0 });
    await settle();
    assertEquals(seen, [3, 1, 2]);
    assertEquals(w.ids({ state: "running" }), [2, 1]);
  });

  it("gives 100 unless told, and refuses a bad filter", async () => {
    await using w = watched({ maxGo: 0 });
    for (let i = 0; i < 150; i++) w.hold();
    assertEquals(w.ids().length, 100);
    assertEquals(w.ids({ limit: Infinity }).length, 150);
    assertThrows(() => w.ids({ state: "done" }), RangeError, "state must");
    assertThrows(() => w.ids({ limit: -1 }), RangeError, "limit must");
    assertThrows(() => w.ids("failed"), TypeError, "filter must");
  });
});

describe("Monitor options", () => {
  it("warns once for each name that it does not know, and goes on", async () => {
    using warn = stub(console, "warn");
    for (let i = 0; i < 2; i++) {
      await using w = watched({}, { tokn: "x", history: { size: 1, max: 0 } });
      w.monitor.report({ interval: 5, every: 1e6 });
      await w.crawl.run(() => {});
      assertEquals(w.ids(), []);
    }
    assertEquals(
      warn.calls.map(({ args }) => args[0].match(/"(\w+)"/)[1]),
      ["tokn", "size", "interval"],
    );
  });
});
