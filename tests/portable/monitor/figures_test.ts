import { Dispatch } from "@maxgo/dispatch";
import { Monitor } from "@maxgo/dispatch/monitor";
import { assertEquals, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import { advance, deferred, range } from "../../support/helpers.ts";
import { throwing, watched } from "./watched.ts";

describe("Monitor.snapshot()", () => {
  it("gives the stats, the settings and the percentiles", async () => {
    using time = new FakeTime();
    const rate = { limit: 50, interval: 1000 };
    await using w = watched({ maxGo: 1, rate });
    for (const [i, task] of range(10).map(() => w.hold()).entries()) {
      await advance(time, (i + 1) * 10);
      task.resolve();
    }
    await w.crawl.idle();
    assertEquals(w.monitor.snapshot(), {
      crawl: {
        ...w.crawl.stats(),
        maxGo: 1,
        rate,
        started: true,
        closed: false,
        throughput: 10,
        wait: { p50: 100, p90: 360, p99: 450 },
        run: { p50: 50, p90: 90, p99: 100 },
        stuck: [],
        stuckCount: 0,
      },
    });
  });

  it("takes the percentiles from the latest 1,000 attempts", async () => {
    using time = new FakeTime();
    await using w = watched();
    const slow = range(100).map(() => w.hold());
    await advance(time, 500);
    for (const task of slow) task.resolve();
    await w.crawl.idle();
    assertEquals(w.monitor.snapshot().crawl.run.p50, 500);
    await Promise.all(range(1000).map(() => w.crawl.run(() => {})));
    assertEquals(w.monitor.snapshot().crawl.run.p99, 0);
  });

  it("counts the throughput over ten seconds, without cancellations", async () => {
    using time = new FakeTime();
    await using w = watched();
    const throughput = () => w.monitor.snapshot().crawl.throughput;
    for (const second of range(25)) {
      w.crawl.enqueue(() => {});
      w.crawl.enqueue(throwing(second));
      w.crawl.cancel(w.hold().id);
      await advance(time, 1000);
      assertEquals(throughput(), 2);
    }
    time.tick(5000);
    assertEquals(throughput(), 1);
    time.tick(86_400_000);
    assertEquals(throughput(), 0);
  });

  it("calls an attempt stuck after `stuckAfter`, suspended or not", async () => {
    using time = new FakeTime();
    await using w = watched({ maxGo: 1 }, { stuckAfter: 100 });
    const stuck = () => w.monitor.snapshot().crawl.stuck;
    const gate = deferred();
    w.crawl.enqueue(({ waitFor }) => waitFor(gate.promise));
    const retried = w.hold({ retry: { times: 1, delay: 1000 } });
    await advance(time, 100);
    assertEquals(stuck(), []);
    time.tick(1);
    assertEquals(stuck(), [1, 2]);
    retried.reject();
    await time.runMicrotasks();
    assertEquals(stuck(), [1]);
    gate.resolve();
    await time.runMicrotasks();
    assertEquals(stuck(), []);
  });

  it("lists 100 stuck ids, and counts all", async () => {
    using time = new FakeTime();
    await using w = watched();
    range(120).forEach(() => w.hold());
    while (w.crawl.length) await time.runMicrotasks();
    await advance(time, 60_001);
    const { stuck, stuckCount } = w.monitor.snapshot().crawl;
    assertEquals([stuck, stuckCount], [range(100).map((i) => i + 1), 120]);
  });
});

describe("Monitor.metrics()", () => {
  it("gives the counters, the gauges and cumulative histograms", async () => {
    using time = new FakeTime();
    await using w = watched({ maxGo: 1, grace: 0 });
    const first = w.hold({ name: "a-name", group: "a-group" });
    w.crawl.enqueue(throwing(1), { retry: { times: 1, delay: 0 } });
    await advance(time, 250);
    first.resolve();
    await w.crawl.idle();
    const { id } = w.hold();
    await advance(time, 251);
    w.crawl.cancel(id);
    await advance(time, 1);
    w.hold();
    w.hold({ delay: 1e6 });
    w.crawl.maxGo = Infinity;
    await time.runMicrotasks();

    const text = w.monitor.metrics();
    const expected = {
      "enqueued_total{}": 5,
      "succeeded_total{}": 1,
      "failed_total{}": 1,
      "cancelled_total{}": 1,
      "retried_total{}": 1,
      "abandoned_total{}": 1,
      "length{}": 1,
      "max_length{}": 2,
      "running{}": 1,
      "max_go{}": "+Inf",
      "suspended{}": 0,
      "stuck{}": 0,
      "started{}": 1,
      'wait_seconds_bucket{,le="0.1"}': 4,
      "wait_seconds_sum{}": 0.25,
      "wait_seconds_count{}": 5,
      'run_seconds_bucket{,le="0.001"}': 2,
      'run_seconds_bucket{,le="0.25"}': 3,
      'run_seconds_bucket{,le="+Inf"}': 4,
      "run_seconds_sum{}": 0.501,
      "run_seconds_count{}": 4,
    };
    for (const [sample, value] of Object.entries(expected)) {
      const labelled = sample.replace("{", '{dispatch="crawl"');
      assertStringIncludes(text, `\ndispatch_${labelled} ${value}\n`);
    }
    assertEquals(text.match(/a-name|a-group/), null);
  });

  it("escapes the name of a dispatch", () => {
    using monitor = new Monitor({ 'a"} 1\nb\\': new Dispatch() });
    assertStringIncludes(
      monitor.metrics(),
      '\ndispatch_length{dispatch="a\\"} 1\\nb\\\\"} 0\n',
    );
  });
});
