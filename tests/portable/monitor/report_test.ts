import { Dispatch } from "@maxgo/dispatch";
import { Monitor } from "@maxgo/dispatch/monitor";
import { assertEquals, assertMatch, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { stub } from "@std/testing/mock";
import { FakeTime } from "@std/testing/time";
import {
  advance,
  range,
  settle,
  stubWallClock,
} from "../../support/helpers.ts";
import { throwing, watched } from "./watched.ts";

function collect(monitor, options) {
  const lines = [];
  const stop = monitor.report({ ...options, log: (line) => lines.push(line) });
  return { lines, stop };
}

describe("Monitor.report()", () => {
  it("logs a line for each dispatch every ten seconds, until it is stopped", () => {
    using time = new FakeTime();
    using log = stub(console, "log");
    using monitor = new Monitor({
      a: new Dispatch(),
      "b\nc": new Dispatch({ maxGo: 2, autoStart: false }),
    });
    const stop = monitor.report();
    time.tick(9999);
    assertEquals(log.calls.length, 0);
    time.tick(1);
    const rest = "waiting 0, 0 tasks/s, succeeded 0, failed 0";
    assertEquals(log.calls.map(({ args }) => args), [
      [`a: running 0/Infinity, ${rest}`],
      [`"b\\nc": stopped, running 0/2, ${rest}`],
    ]);
    time.tick(20_000);
    stop();
    assertEquals([log.calls.length, time.next()], [6, false]);
  });

  it("logs after so many tasks, and then sets no timer", async () => {
    using time = new FakeTime();
    await using w = watched({ maxGo: 1 });
    const { lines } = collect(w.monitor, { everyTasks: 3 });
    for (const _ of range(7)) await w.crawl.run(() => {});
    await time.runMicrotasks();
    const counts = lines.map((line) => line.match(/succeeded (\d+)/)[1]);
    assertEquals([counts, time.next()], [["3", "6"], false]);
  });

  it("names the stuck tasks, as text on one line", async () => {
    using time = new FakeTime();
    await using w = watched({}, { stuckAfter: 1000 });
    const { lines } = collect(w.monitor, { every: 1500 });
    w.hold({ name: 'a"\r\n\x1b[2J\x9b\u2028\u202e' });
    w.hold();
    await advance(time, 1000);
    w.hold({ name: "not yet" });
    await advance(time, 500);
    assertEquals(lines, [
      "crawl: running 3/Infinity, waiting 0, 0 tasks/s, succeeded 0, failed 0, " +
      'wait p50 0ms p99 0ms, stuck 2: #1 "a\\"\\r\\n\\u001b[2J\\u009b\\u2028' +
      '\\u202e" for 1.5s; #2 for 1.5s',
    ]);
    range(9).forEach(() => w.hold());
    while (w.crawl.length) await time.runMicrotasks();
    await advance(time, 1500);
    assertMatch(lines[1], /stuck 12: .*; #10 for 1.5s; and 2 more$/);
  });

  it("waits out a period that is too long for one timer", () => {
    using time = new FakeTime();
    using monitor = new Monitor({ a: new Dispatch() });
    const { lines } = collect(monitor, { every: 2 ** 32 });
    time.tick(2 ** 32 - 1);
    assertEquals(lines.length, 0);
    time.tick(1);
    assertEquals(lines.length, 1);
    monitor[Symbol.dispose]();
    assertEquals(time.next(), false);
  });

  it("keeps to its interval when the clock is frozen or set back", () => {
    using time = new FakeTime();
    let date = time.now;
    using _ = stubWallClock(() => date);
    using monitor = new Monitor({ a: new Dispatch() });
    const { lines } = collect(monitor, { every: 100 });
    time.tick(300);
    assertEquals(lines.length, 3);
    date -= 3_600_000;
    time.tick(100);
    assertEquals(lines.length, 4);
  });

  it("may be stopped by its own log", () => {
    using time = new FakeTime();
    using monitor = new Monitor({ a: new Dispatch(), b: new Dispatch() });
    let calls = 0;
    const stop = monitor.report({ log: () => (calls++, stop()) });
    time.tick(10_000);
    assertEquals([calls, time.next()], [1, false]);
  });

  it("survives a log that throws or rejects", async () => {
    using errors = stub(console, "error");
    await using w = watched();
    w.monitor.report({ everyTasks: 1, log: throwing("thrown") });
    w.monitor.report({ everyTasks: 1, log: () => Promise.reject("rejected") });
    assertEquals(await w.crawl.run(() => 7), 7);
    await settle();
    assertEquals(errors.calls.map(({ args }) => args[0]), [
      "thrown",
      "rejected",
    ]);
  });

  it("names a bad option", () => {
    using monitor = new Monitor({});
    assertThrows(() => monitor.report({ every: 0 }), RangeError, "every must");
    assertThrows(
      () => monitor.report({ everyTasks: 0.5 }),
      RangeError,
      "everyTasks",
    );
    assertThrows(() => monitor.report({ log: console }), TypeError, "log must");
    assertThrows(() => monitor.report(1000), TypeError, "options must");
  });
});
