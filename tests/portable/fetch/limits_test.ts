import {
  assert,
  assertEquals,
  assertLess,
  assertLessOrEqual,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import { GroupQueue } from "../../../mod.ts";
import { MemoryStore } from "../../../stores/mod.ts";
import {
  advance,
  assertEmpty,
  never,
  range,
  settle,
  stubWallClock,
} from "../../support/helpers.ts";
import { MODELS } from "./server_models.ts";
import { finish, mocked, reply, URL_A } from "./support.ts";

const callMany = (fetch, count) => range(count).map((n) => fetch(URL_A + n));

/** Answers as a model does, after 20 ms unless it refuses. */
function serving(server) {
  const model = MODELS[server.kind](server);
  return async () => {
    const { status, headers } = model.admit(Date.now(), {});
    if (status === 200) {
      await new Promise((resolve) => setTimeout(resolve, 20));
      model.leave?.();
    }
    return reply(status, headers);
  };
}

describe("A limited fetch obeys", () => {
  it("`Retry-After`, for that host alone", async () => {
    using time = new FakeTime();
    const { fetch, sent } = mocked(({ index }) =>
      index ? reply(200) : reply(429, { "retry-after": "7" })
    );
    const first = fetch(URL_A);
    await settle();
    const second = fetch(URL_A);
    await fetch("https://b.test/");
    assertEquals(fetch.queue.get("a.test").waitingFor, "pause");
    await finish(time, Promise.all([first, second]));
    assertEquals(sent.map(({ at }) => Math.floor((at - sent[0].at) / 100)), [
      0,
      0,
      70,
      70,
    ]);
  });

  it("no `Retry-After` of a success, and no figures that a cache repeats", async () => {
    using time = new FakeTime();
    const answers = [
      reply(202, { "retry-after": "60", "date": new Date().toUTCString() }),
      reply(200, {
        "ratelimit": `"a";r=0;t=60`,
        "date": new Date(Date.now() - 30_000).toUTCString(),
      }),
      reply(200),
    ];
    const { fetch, sent } = mocked(({ index }) => answers[index], {
      perHost: 1,
    });
    await finish(time, Promise.all(callMany(fetch, 3)));
    assertEquals(sent[2].at, sent[0].at);
  });

  it("`maxPause`: a response that asks for more goes to its caller", async () => {
    using time = new FakeTime();
    for (
      const headers of [{ "retry-after": "3600" }, {
        "x-ratelimit-remaining": "0",
        "x-ratelimit-reset": "3600",
      }]
    ) {
      const { fetch, sent } = mocked(({ index }) =>
        index ? reply(200) : reply(403, headers)
      );
      assertEquals((await fetch(URL_A)).status, 403);
      await finish(time, fetch(URL_A));
      assertEquals(sent[1].at - sent[0].at, 300_000);
    }
  });

  it("an announced quota, also without `adaptive`", async () => {
    using time = new FakeTime();
    for (const adaptive of [true, false]) {
      const answer = serving({
        kind: "window",
        limit: 20,
        window: 60_000,
        style: "ietf",
      });
      const { fetch, sent } = mocked(answer, { adaptive });
      await finish(time, Promise.all(callMany(fetch, 50)));
      assertEquals(sent.length, 50);
      assertLess(sent[49].at - sent[0].at, 121_000);
    }
  });

  it("a quota, and does not wait for ever for calls that were cancelled", async () => {
    using time = new FakeTime();
    const { fetch, sent } = mocked(({ index }) =>
      index === 1 ? never() : reply(200, { ratelimit: `"a";r=1;t=30` })
    );
    await fetch(URL_A);
    const [cancelled, waiting] = callMany(fetch, 2);
    await settle();
    assertEquals(fetch.queue.get("a.test").waitingFor, "rate");
    fetch.dispatch.cancel(cancelled.id);
    await finish(time, waiting);
    assertEquals(sent[2].at - sent[0].at, 30_000);
  });

  it("a quota, and goes on after its reset beside a request that is never answered", async () => {
    using time = new FakeTime();
    for (const style of ["ietf", "openai"]) {
      const answer = serving(
        style === "ietf"
          ? { kind: "window", limit: 2, window: 5000, style }
          : { kind: "bucket", burst: 1, perSecond: 0.2, style },
      );
      const { fetch, sent } = mocked(({ index }) =>
        index === 1 ? answer().then(never) : answer()
      );
      await finish(time, fetch(URL_A));
      const [poll, ...others] = callMany(fetch, 11);
      await finish(time, Promise.all(others));
      assertEquals(sent.length, 12);
      assertLess(sent[11].at - sent[0].at, style === "ietf" ? 40_000 : 65_000);
      fetch.dispatch.cancel(poll.id);
    }
  });

  it("a quota whose window is longer than an idle host is remembered", async () => {
    using time = new FakeTime();
    const { fetch, sent } = mocked(
      serving({ kind: "window", limit: 2, window: 600_000, style: "ietf" }),
      { maxPause: Infinity },
    );
    await finish(time, fetch(URL_A));
    await finish(time, Promise.all(callMany(fetch, 6)));
    assertEquals(sent.length, 7);
  });

  it("a sliding window, whose reset moves with each request", async () => {
    using time = new FakeTime();
    const { fetch, sent } = mocked(({ index }) =>
      reply(200, { ratelimit: index ? `"a";r=0;t=30` : `"a";r=1;t=10` })
    );
    await finish(time, fetch(URL_A));
    await advance(time, 9500);
    await finish(time, Promise.all(callMany(fetch, 2)));
    assertEquals(sent[2].at - sent[1].at, 30_000);
  });

  it("a quota of tokens, and does not take what others spent for the cost of a call", async () => {
    using time = new FakeTime();
    const { fetch, sent } = mocked(({ index }) =>
      reply(200, {
        "x-ratelimit-limit-tokens": "2000000",
        "x-ratelimit-remaining-tokens": `${800_000 - index * 1000}`,
        "x-ratelimit-reset-tokens": "36s",
      })
    );
    for (const n of range(5)) await finish(time, fetch(URL_A + n));
    assertEquals(sent[4].at, sent[0].at);
  });

  it("a pause that another process on its store was asked for", async () => {
    using time = new FakeTime();
    const store = new MemoryStore();
    const [one, other] = [reply(429, { "retry-after": "7" }), reply(200)].map((
      response,
    ) =>
      mocked(() => response, {
        retry: 0,
        queue: new GroupQueue({ maxGo: 4, store }),
      })
    );
    await finish(time, one.fetch(URL_A));
    await settle();
    await finish(time, other.fetch(URL_A));
    assertEquals(other.sent[0].at - one.sent[0].at, 7000);
  });
});

describe("The limit of a host", () => {
  it("starts at four, and rises with successes and with time", async () => {
    using time = new FakeTime();
    const { fetch, sent } = mocked();
    callMany(fetch, 40);
    await settle();
    assertEquals(fetch.dispatch.running, 4);
    sent[3].resolve(reply(200));
    await settle();
    assertEquals(fetch.dispatch.running, 5);
    await advance(time, 500);
    assertEquals(fetch.dispatch.running, 10);
    await advance(time, 500);
    assertEquals([fetch.dispatch.running, time.next()], [16, false]);
    for (const { id } of [...fetch.dispatch.tasks()]) fetch.dispatch.cancel(id);
    await fetch.dispatch.idle();
  });

  it("never passes the ceilings that the user set", async () => {
    using time = new FakeTime();
    for (
      const [options, own, ceiling] of [
        [{}, undefined, 16],
        [{ perHost: 2 }, undefined, 2],
        [{ maxGo: 7 }, undefined, 7],
        [{}, 30, 30],
        [{ perHost: 20 }, 30, 20],
        [{ perHost: 20 }, 3, 3],
      ]
    ) {
      for (const adaptive of [true, false]) {
        const { fetch } = mocked(never, { ...options, adaptive });
        fetch.queue.configure("a.test", { maxGo: own });
        const calls = callMany(fetch, 40);
        for (let step = 0; step < (adaptive ? 4 : 1); step++) {
          await advance(time, 500 * step);
        }
        assertEquals(fetch.dispatch.running, ceiling);
        for (const { id } of calls) fetch.dispatch.cancel(id);
        await fetch.dispatch.idle();
      }
    }
  });

  it("is found for a server that takes few at once, and forgotten in time", async () => {
    using time = new FakeTime();
    const { fetch, sent } = mocked(serving({ kind: "concurrency", limit: 6 }));
    fetch.queue.configure("a.test", { maxGo: 12 });
    const responses = await finish(time, Promise.all(callMany(fetch, 150)));
    assert(responses.every(({ ok }) => ok));
    assertLess(sent.length, 162);
    await settle();
    assert([6, 7].includes(fetch.queue.get("a.test").maxGo));
    assertEquals(time.next(), false);
    time.tick(300_000);
    assertEquals(fetch.queue.get("a.test").maxGo, 4);
    const calls = callMany(fetch, 150);
    await settle();
    assertEquals(fetch.dispatch.running, 4);
    await finish(time, Promise.all(calls));
  });

  it("is found for a server with a rate, and shows in the queue", async () => {
    using time = new FakeTime();
    const { fetch, sent } = mocked(
      serving({ kind: "bucket", burst: 10, perSecond: 20 }),
    );
    const responses = await finish(time, Promise.all(callMany(fetch, 150)));
    assert(responses.every(({ ok }) => ok));
    assertLess(sent.length, 175);
    assertLess(sent.at(-1).at - sent[0].at, 8500);
    const { limit, interval } = fetch.queue.get("a.test").rate;
    assertLess(Math.abs(limit / interval * 1000 - 20), 10);
    await settle();
    time.tick(300_000);
    assertEquals([...fetch.queue.groups()], []);
  });

  it("drops a pace that came from a moment's trouble, after a rest", async () => {
    using time = new FakeTime();
    const open = serving({ kind: "open" });
    const { fetch, sent } = mocked(({ index }) =>
      index === 2 ? reply(429, { "retry-after": "1" }) : open()
    );
    for (const _ of range(3)) await finish(time, fetch(URL_A));
    assert(fetch.queue.get("a.test").rate);
    time.tick(20_000);
    await finish(time, Promise.all(callMany(fetch, 4)));
    assertEquals(sent.at(-1).at, sent.at(-4).at);
  });

  it("falls by half at most for one burst of timeouts", async () => {
    using time = new FakeTime();
    const { fetch } = mocked(never, { idleTimeout: 400, retry: 0 });
    await finish(time, Promise.allSettled(callMany(fetch, 4)));
    assertEquals(fetch.queue.get("a.test").maxGo, 2);
  });

  it("pauses longer and longer while all is refused, and untried calls probe first", async () => {
    using time = new FakeTime();
    const opensAt = Date.now() + 20_000;
    const { fetch, sent } = mocked(
      () => reply(Date.now() < opensAt ? 429 : 200),
      { retry: 2 },
    );
    const responses = await finish(time, Promise.all(callMany(fetch, 30)));
    assert(responses.every(({ ok }) => ok));
    const times = sent.map(({ at }) => at).filter((at) => at < opensAt).slice(
      -5,
    );
    assertEquals(times.slice(1).map((at, index) => at - times[index]), [
      800,
      1600,
      3200,
      6400,
    ]);
    // The calls that were refused have their places back.
    const later = sent.filter(({ at }) => at >= opensAt).map(({ input }) =>
      input
    );
    assertLess(later.indexOf(`${URL_A}1`), later.indexOf(`${URL_A}29`));
    assertEmpty(fetch.dispatch);
  });

  it("does not hold a healthy call behind URLs that always fail", async () => {
    using time = new FakeTime();
    const { fetch, sent } = mocked(({ input }) =>
      reply(input.endsWith("dead") ? 503 : 200)
    );
    await finish(
      time,
      Promise.all(
        range(60).map((n) => fetch(URL_A + (n % 20 === 9 ? "dead" : n))),
      ),
    );
    const start = Date.now();
    await finish(time, Promise.all(callMany(fetch, 20)));
    assertLessOrEqual(sent.at(-1).at - start, 0);
  });

  it("rises as usual after the first few URLs of a host always fail", async () => {
    using time = new FakeTime();
    const answer = serving({ kind: "open" });
    const { fetch } = mocked(({ input }) =>
      Number(input.slice(URL_A.length)) < 6 ? reply(503) : answer()
    );
    const start = Date.now();
    const calls = callMany(fetch, 600);
    await finish(time, Promise.all(calls.slice(6)));
    // Sixteen at once take 760 ms.
    assertLess(Date.now() - start, 760 / 0.7);
    await finish(time, Promise.all(calls));
  });

  it("recovers at once when a run of dead URLs has proved to be no outage", async () => {
    using time = new FakeTime();
    const answer = serving({ kind: "open" });
    const { fetch, sent } = mocked(({ input }) => {
      const n = Number(input.slice(URL_A.length));
      return n >= 100 && n < 120 ? reply(503) : answer();
    });
    await finish(time, Promise.all(callMany(fetch, 300)));
    const sentAt = (n) => sent.find(({ input }) => input === URL_A + n).at;
    assertLess(sentAt(299) - sentAt(120), 60_000);
  });

  it("does not freeze when the wall clock is set back", async () => {
    let now = Date.now();
    using _ = stubWallClock(() => now);
    const { fetch } = mocked(
      ({ index }) =>
        index ? reply(200) : reply(429, { "retry-after-ms": "20" }),
      { retry: 0 },
    );
    await fetch(URL_A);
    now -= 3_600_000;
    assert((await fetch(URL_A)).ok);
  });
});
