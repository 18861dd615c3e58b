// What a RedisStore sends, keeps and asks of Redis when nothing goes wrong.

import { createServer } from "node:http";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import {
  assert,
  assertEquals,
  assertLess,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { delay } from "@std/async";
import { describe, it } from "@std/testing/bdd";
import { ClosedError, GroupQueue } from "@maxgo/dispatch";
import { limitFetch } from "../../../fetch/mod.ts";
import { RedisStore } from "@maxgo/dispatch/stores/redis";
import { processOn } from "../../portable/stores/conformance.ts";
import { captureLog } from "../../portable/jobs/support.ts";
import { deferred, range, settle, watch } from "../../support/helpers.ts";
import { CLIENTS } from "../../support/redis_clients.ts";
import { describeTogether, HOUR, until } from "./support.ts";

describe("RedisStore", () => {
  const good = { name: "test", connect() {} };

  it("refuses bad options", () => {
    assertThrows(() => new RedisStore(), TypeError, "options must be");
    for (
      const [bad, Class] of [
        [{ name: undefined }, TypeError],
        [{ name: "" }, RangeError],
        [{ connect: undefined }, TypeError],
        [{ connect: {} }, TypeError],
        [{ lease: "10" }, TypeError],
        [{ lease: 10 }, RangeError],
        [{ lease: Infinity }, RangeError],
        [{ fallback: 4 }, TypeError],
        [{ fallback: { maxGo: -1 } }, RangeError],
        [{ onError: true }, TypeError],
      ]
    ) {
      const [name] = Object.keys(bad);
      assertThrows(() => new RedisStore({ ...good, ...bad }), Class, name);
    }
  });

  it("does not connect until a task needs it", async () => {
    let connects = 0;
    const store = new RedisStore({ ...good, connect: () => connects++ });
    const { queue } = processOn(store, { maxGo: 1 });
    queue.configure("a", { maxGo: 2 });
    await settle();
    await store.close();
    assertEquals(connects, 0);
  });

  it("logs an outage if it has no onError", async () => {
    using log = captureLog();
    await using store = new RedisStore({
      name: "api",
      connect: () => Promise.reject(new Error("No address")),
      fallback: {},
    });
    await processOn(store).run(() => {});
    assertEquals(log.lines, [
      'The store "api" cannot be reached: Error: No address',
    ]);
  });
});

describeTogether("RedisStore", {
  async "sends nothing when idle, and its data expires"(
    { open, proxy, admin },
  ) {
    const limits = { maxGo: 1, rate: { limit: 2, interval: 100 } };
    const a = open(limits, { url: proxy.url, lease: 600 });
    a.queue.pause("other", 100);
    await Promise.all(range(5).map(() => a.run(() => {})));
    await until(async () =>
      await admin.hlen("maxgo:{limits:test}:clients") < 2
    );
    const { bytes } = proxy;
    assertEquals(await admin.dbsize(), 3);
    await until(async () => await admin.dbsize() === 0);
    assertEquals(proxy.bytes, bytes);
    await a.run(() => {});
  },

  async "drops old groups and queues while a name stays in use"(
    { open, store, admin },
  ) {
    const limits = { rate: { limit: 1, interval: 200 } };
    const busy = open({}, { lease: 900 }).hold();
    const brief = store({ lease: 600 });
    await Promise.all(
      range(30).map((n) => {
        const one = processOn(brief, limits);
        one.queue.pause(`paused ${n}`, 100);
        return one.run(() => {}, { group: `${n}` });
      }),
    );
    await until(async () => await admin.dbsize() === 1);
    await busy.end();
  },

  async "keeps the slot of a task that runs for many leases"({ open, proxy }) {
    const lease = 1800;
    const a = open({ maxGo: 1 }, { url: proxy.url, lease });
    const long = a.hold();
    await long.started;
    const others = Object.values(CLIENTS)
      .map((client) => open({ maxGo: 1 }, { client, lease: 2 * lease }));
    const next = others.map((one) => one.hold());
    const { reports } = proxy;
    const start = Date.now();
    await until(() => proxy.reports >= reports + 10);
    assert(!next.some(({ running }) => running));
    assertEquals(others.flatMap(({ errors }) => errors).map(String), []);
    assertLess(2 * lease, Date.now() - start);
    await Promise.all([long, ...next].map(({ end }) => end()));
  },

  async "wakes a waiting queue, which does not poll"({ open, proxy }) {
    const first = open({ maxGo: 1 }, { lease: HOUR }).hold();
    await first.started;
    const a = open({ maxGo: 1 }, { url: proxy.url, lease: HOUR });
    const second = a.hold();
    await until(() => proxy.reports);
    await delay(300);
    assertEquals(proxy.reports, 1);
    await first.end();
    await second.started;
  },

  async "sends and stores no more for a long queue than for a short one"(
    { open, proxy, admin },
  ) {
    const a = open({ maxGo: 2 }, { url: proxy.url });
    await a.sync();
    async function measure(length) {
      const { bytes } = proxy;
      const tasks = range(length).map((key) =>
        a.run(() => key === 40 && a.dispatch.stop() && 0, { key })
      );
      for (const task of tasks) task.catch(() => {});
      await tasks[20];
      const stored = await admin.memory("USAGE", "maxgo:{limits:test}:clients");
      await tasks[40];
      const sent = proxy.bytes - bytes;
      a.dispatch.clear();
      a.dispatch.start();
      await a.sync();
      return { sent, stored };
    }
    const [short, long] = [await measure(50), await measure(5000)];
    assertLess(long.sent, 2 * short.sent);
    assertLess(long.stored, 3000);
  },

  async "does not list the groups that wait for a long time"(
    { open, proxy, admin },
  ) {
    const limits = { rate: { limit: 1, interval: HOUR } };
    const a = open(limits, { url: proxy.url });
    await Promise.all(
      range(300).map((n) => {
        a.hold({ group: `${n}`, key: 1 });
        return a.run(() => {}, { group: `${n}` });
      }),
    );
    await a.run(() => {}, { group: "behind them", key: 2 });
    await a.sync();
    const { bytes } = proxy;
    await a.run(() => {}, { group: "free" });
    assertLess(proxy.bytes - bytes, 3000);
    assertLess(
      await admin.memory("USAGE", "maxgo:{limits:test}:clients"),
      3000,
    );
    a.dispatch.clear();
    await until(async () =>
      await admin.hlen("maxgo:{limits:test}:clients") < 2
    );
  },

  async "fails waiting tasks at close, and frees the slots of running ones"(
    { open, admin },
  ) {
    const [a, b] = range(2).map(() => open({ maxGo: 1 }, { lease: HOUR }));
    const running = a.hold();
    await running.started;
    const waiting = watch(a.run(() => {}));
    const other = b.run(() => {});
    await Promise.all([a.store.close(), a.store.close(), other]);
    assert(waiting.value instanceof ClosedError);
    await assertRejects(() => a.run(() => {}), ClosedError, "store is closed");
    await running.end();
    await b.store.close();
    await until(async () =>
      (await admin.info("clients")).includes("connected_clients:1\r")
    );
    assertEquals([...a.errors, ...b.errors], []);
  },

  async "keeps names apart"({ open }) {
    const held = ["a", "b", "a}", "{a}", "ä 😀"]
      .map((name) => open({ maxGo: 1 }, { name }).hold());
    await Promise.all(held.map(({ started }) => started));
  },

  async "needs only the ACL that the docs give"({ open, admin, server }) {
    const [, rule] = readFileSync("docs/stores.md", "utf8")
      .match(/^ACL SETUSER limits ([^`]*)/m);
    await admin.acl("SETUSER", "limits", ...rule.trim().split(/\s+/));
    const url = server.url.replace("//", "//limits:PASSWORD@");
    const limits = { maxGo: 1, rate: { limit: 2, interval: 20 } };
    const all = Object.values(CLIENTS)
      .map((client) => open(limits, { url, client }));
    all[0].queue.pause("", 20);
    await Promise.all(
      all.flatMap((one) => range(3).map(() => one.run(() => delay(1)))),
    );
    assertEquals(all.flatMap(({ errors }) => errors), []);
  },

  async "shares the pauses of limitFetch, but not what it learns"({ store }) {
    const arrived = [];
    const answer = deferred();
    const site = createServer(async ({ url }, response) => {
      arrived.push(url);
      if (url === "/held") await answer.promise;
      const status = { "/busy": 503, "/pause": 429 }[url] ?? 200;
      const headers = status === 429 ? { "retry-after": "100" } : {};
      response.writeHead(status, { ...headers, connection: "close" }).end();
    }).listen(0, "127.0.0.1");
    using _ = { [Symbol.dispose]: () => site.close() };
    await once(site, "listening");
    const host = `127.0.0.1:${site.address().port}`;
    const [a, b] = range(2).map(() => {
      const own = store();
      const queue = new GroupQueue({ maxGo: 8, store: own });
      const fetch = limitFetch({ queue, retry: 0 });
      const get = async (path) => (await fetch(`http://${host}${path}`)).text();
      return { get, queue, sync: processOn(own).sync };
    });

    await Promise.all(range(4).map(() => a.get("/busy")));
    const learnt = a.queue.get(host);
    assert(learnt.maxGo < 4 || learnt.rate);
    const held = range(4).map(() => b.get("/held"));
    await until(() => arrived.length === 8);
    answer.resolve();
    await Promise.all(held);

    await b.get("/pause");
    await b.sync();
    const queue = new GroupQueue({ store: store() });
    const paused = watch(limitFetch({ queue })(`http://${host}/`));
    await until(() => queue.get(host)?.waitingFor === "store");
    await a.sync();
    assertEquals([paused.state, arrived.length], ["pending", 9]);
  },
});
