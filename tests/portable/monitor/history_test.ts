import { Dispatch } from "@maxgo/dispatch";
import { Monitor } from "@maxgo/dispatch/monitor";
import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import { advance, range, settle, watch } from "../../support/helpers.ts";
import { throwing, watched } from "./watched.ts";

describe("Monitor history", () => {
  it("keeps the latest `max` tasks", async () => {
    await using w = watched({ maxGo: 1 }, { history: { max: 3 } });
    for (const i of range(8)) w.crawl.enqueue(i % 2 ? () => {} : throwing(i));
    await w.crawl.idle();
    assertEquals(w.ids(), [8, 7, 6]);
    assertEquals(w.monitor.status("crawl", 5), undefined);
  });

  it("spares a tenth of its room for failures", async () => {
    await using w = watched({ maxGo: 1 }, { history: { max: 20 } });
    for (const i of range(100)) w.crawl.enqueue(i < 5 ? throwing(i) : () => {});
    await w.crawl.idle();
    assertEquals(w.ids(), [...range(18).map((i) => 100 - i), 5, 4]);
  });

  it("forgets a task after `ttl`, with no timer", async () => {
    using time = new FakeTime();
    await using w = watched({}, { history: { ttl: 1000 } });
    await w.crawl.run(throwing(1)).catch(() => {});
    await advance(time, 400);
    await w.crawl.run(() => {});
    await advance(time, 599);
    assertEquals(time.next(), false);
    assertEquals(w.ids(), [2, 1]);
    time.tick(1);
    assertEquals(w.monitor.status("crawl", 1), undefined);
    assertEquals(w.ids(), [2]);
    time.tick(400);
    assertEquals(w.ids(), []);
  });

  for (const event of ["enqueued", "started", "retrying"]) {
    for (const max of [0, 1]) {
      it(`of ${max} keeps no ghost of a task cancelled on "${event}"`, async () => {
        using time = new FakeTime();
        const crawl = new Dispatch({ retry: 1 });
        crawl.on(event, ({ id }) => crawl.cancel(id));
        using monitor = new Monitor({ crawl }, {
          history: { max },
          stuckAfter: 0,
        });
        for (const i of range(3)) crawl.enqueue(throwing(i));
        await advance(time, 10);
        assertEquals(
          [1, 2, 3].map((id) => monitor.status("crawl", id)?.state),
          [undefined, undefined, max ? "cancelled" : undefined],
        );
        assertEquals(monitor.snapshot().crawl.stuck, []);
        const done = watch(monitor.done("crawl", 1));
        await time.runMicrotasks();
        assertEquals(done.state, "resolved");
      });
    }
  }
});

describe("Monitor[Symbol.dispose]()", () => {
  it("releases the callers of done(), and leaves the dispatch running", async () => {
    await using w = watched();
    const { id, resolve } = w.hold();
    const done = w.monitor.done("crawl", id);
    w.monitor[Symbol.dispose]();
    assertEquals(await done, undefined);
    assertEquals(await w.monitor.done("crawl", id), undefined);
    resolve();
    await w.crawl.idle();
    assertEquals([w.crawl.stats().succeeded, w.ids()], [1, []]);
    assertThrows(() => w.monitor.report(), TypeError, "disposed");
    const response = await w.monitor.fetch(new Request("http://localhost/"));
    assertEquals(response.status, 503);
  });

  it("records nothing of the event during which it is called", async () => {
    const crawl = new Dispatch();
    crawl.on("succeeded", () => monitor[Symbol.dispose]());
    const monitor = new Monitor({ crawl });
    await crawl.run(() => {});
    assertEquals(monitor.tasks("crawl"), []);
    await settle();
  });
});

describe("new Monitor()", () => {
  const crawl = new Dispatch();

  it("refuses what does not name dispatches", () => {
    for (const bad of [undefined, crawl, [crawl], new Map([["a", crawl]])]) {
      assertThrows(() => new Monitor(bad), TypeError, "dispatches must be");
    }
    assertThrows(() => new Monitor({ a: {} }), TypeError, "dispatches.a must");
    for (const name of ["", ".", "..", "\ud800"]) {
      assertThrows(() => new Monitor({ [name]: crawl }), RangeError, "name");
    }
  });

  it("names a bad option", () => {
    for (
      const [options, Class, name] of [
        [null, TypeError, "options"],
        [{ history: 5 }, TypeError, "history"],
        [{ history: { max: 1.5 } }, RangeError, "history.max"],
        [{ history: { ttl: -1 } }, RangeError, "history.ttl"],
        [{ stuckAfter: NaN }, RangeError, "stuckAfter"],
        [{ token: "" }, RangeError, "token"],
        [{ token: null }, TypeError, "token"],
        [{ basePath: "admin" }, RangeError, "basePath"],
        [{ basePath: "/%" }, RangeError, "basePath"],
      ]
    ) {
      assertThrows(
        () => new Monitor({ crawl }, options),
        Class,
        `${name} must`,
      );
    }
  });

  it("does not show a token that it refuses", () => {
    for (const token of ["1234\n", "1234 é", 1234]) {
      const error = assertThrows(() => new Monitor({ crawl }, { token }));
      assert(!error.message.includes("1234"), error.message);
    }
  });

  it("takes an option that is undefined as absent", () => {
    using monitor = new Monitor({}, {
      history: { max: undefined, ttl: undefined },
      stuckAfter: undefined,
      token: undefined,
      basePath: undefined,
    });
    assertEquals(monitor.snapshot(), {});
  });
});
