// Faults that one process can show. `tests/system/stores` has those of several.

import { assert, assertEquals, assertMatch } from "@std/assert";
import { delay } from "@std/async";
import { Redis } from "ioredis";
import { keysOf } from "../../../stores/redis/script.ts";
import { processOn } from "../../portable/stores/conformance.ts";
import { range, watch } from "../../support/helpers.ts";
import { CLIENTS } from "../../support/redis_clients.ts";
import { describeTogether, HOUR, until } from "./support.ts";

const LEASE = 2400;
const hourly = (limit) => ({ rate: { limit, interval: HOUR } });

/** Cuts the connection at the first piece from Redis that has `part` in it. */
function cutOnce(proxy, part) {
  proxy.filter = (text) => {
    if (!text.includes(part)) return;
    proxy.filter = () => {};
    return "cut";
  };
}

/** Asserts that exactly `count` more tasks can start and end. */
async function assertRoomFor(count, one, options) {
  await Promise.all(range(count).map(() => one.run(() => {}, options)));
  const extra = one.hold(options);
  await one.sync();
  assert(!extra.running, `More than ${count} tasks started`);
  one.dispatch.cancel(extra.id);
}

const withEachClient = (name, body) =>
  Object.fromEntries(
    Object.entries(CLIENTS).map(([kind, client]) => [
      `${name}, with ${kind}`,
      (setting) => body(setting, client),
    ]),
  );

/** Has `spender` use up 20 groups, and adds a task to each for `waiter`. */
async function blockManyGroups(spender, waiter) {
  const groups = range(20).map((n) => ({ group: `${n}` }));
  const spent = groups.map((options) => spender.run(() => {}, options));
  await Promise.all(spent);
  return { spent, waiting: groups.map((options) => waiter.hold(options)) };
}

describeTogether("RedisStore, when replies are lost,", {
  async "hears of a refund that overtakes the parking of its group"(
    { open, proxy },
  ) {
    const limits = { budgets: { tokens: { limit: 1, interval: HOUR } } };
    let sendReply;
    const client = (url) => new Redis(url).on("message", () => sendReply?.());
    const a = open(limits, { url: proxy.url, lease: HOUR, client });
    const b = open(limits);
    await a.run(() => {});
    proxy.filter = (text) => {
      if (sendReply || !text.includes('"parked"')) return;
      return new Promise((resolve) => sendReply = resolve);
    };
    const { spent, waiting } = await blockManyGroups(b, a);
    await until(() => sendReply);
    b.queue.setCost(spent[7].id, { tokens: 0 });
    await waiting[7].started;
  },

  ...withEachClient(
    "neither charges a grant twice nor leaks its slot",
    async ({ open, proxy }, client) => {
      const limits = { maxGo: 1, ...hourly(3) };
      const a = open(limits, { url: proxy.url, client });
      cutOnce(proxy, '"grants"');
      await a.run(() => {});
      assertEquals(a.errors.length, 1);
      await assertRoomFor(2, open(limits));
    },
  ),

  async "gets a grant whose notice was cut"({ open, proxy }) {
    const limits = { maxGo: 1, ...hourly(3) };
    const [a, b] = [
      open(limits, { url: proxy.url, lease: HOUR }),
      open(limits),
    ];
    const first = b.hold();
    await first.started;
    const second = a.run(() => {});
    await a.sync();
    cutOnce(proxy, '"grants"');
    await first.end();
    await second;
    await assertRoomFor(1, b);
  },

  async "finds a subscription that has gone silent"({ open, proxy }) {
    const a = open({ maxGo: 1 }, { url: proxy.url, lease: LEASE });
    const b = open({ maxGo: 1 });
    const first = b.hold();
    await first.started;
    const second = a.run(() => {});
    await a.sync();
    const { connections } = proxy;
    proxy.filter = (_, { subscribed, number }) =>
      subscribed && number <= connections && "drop";
    await until(() => proxy.connections > connections);
    assertMatch(a.errors[0].message, /no answer/);
    await first.end();
    await second;
  },

  async "makes an excess and a refund only once"({ open, proxy }) {
    const limits = { budgets: { tokens: { limit: 10, interval: HOUR } } };
    const a = open(limits, { url: proxy.url });
    const tasks = [2, 4].map((tokens) => a.run(() => {}, { cost: { tokens } }));
    await Promise.all(tasks);
    for (const [index, tokens] of [[0, 5], [1, 3], [0, 4]]) {
      const { length } = a.errors;
      await a.sync();
      cutOnce(proxy, '"changed"');
      a.queue.setCost(tasks[index].id, { tokens });
      await until(() => a.errors.length > length);
    }
    await a.sync();
    await assertRoomFor(3, open(limits));
  },

  async "spends nothing for a cancel that crosses its grant"({ open, proxy }) {
    const limits = { maxGo: 1, ...hourly(1) };
    // No lease ends during this test, so none can hide a leak.
    const a = open(limits, { url: proxy.url, lease: HOUR });
    const b = open(limits);
    await a.sync();
    for (const fate of ["late", "cut"]) {
      const task = a.hold({ group: fate });
      proxy.filter = (text) => {
        if (!text.includes('"grants"')) return;
        proxy.filter = () => {};
        assert(a.dispatch.cancel(task.id));
        return fate;
      };
      await until(() => !a.dispatch.length);
      await assertRoomFor(1, b, { group: fate });
      assert(!task.running);
    }
  },

  async "renews the lease of a grant that went to a later task"(
    { open, proxy },
  ) {
    const limits = { maxGo: 1 };
    const a = open(limits, { url: proxy.url, lease: LEASE });
    const first = open(limits).hold();
    await first.started;
    const cancelled = a.hold();
    await a.sync();
    // The grant is made, and its notice lost. The report of the cancel brings it.
    let later;
    proxy.filter = (text, { subscribed }) => {
      if (!text.includes('"grants"')) return;
      if (!subscribed) return void (later ??= a.hold());
      a.dispatch.cancel(cancelled.id);
      return "drop";
    };
    await first.end();
    await until(() => later?.running);
    const { reports } = proxy;
    await until(() => proxy.reports >= reports + 2);
  },

  async "gives back a grant that arrives as it closes"({ open, proxy }) {
    const limits = { maxGo: 1, ...hourly(1) };
    const a = open(limits, { url: proxy.url, lease: HOUR });
    await a.sync();
    const sendReplies = proxy.delayReplies();
    let granted = false;
    proxy.filter = (text) => void (granted ||= text.includes('"grants"'));
    const task = a.hold();
    await until(() => granted);
    const closed = a.store.close();
    sendReplies();
    await closed;
    assert(!task.running);
    await assertRoomFor(1, open(limits));
  },
});

describeTogether("RedisStore, while Redis is away,", {
  ...withEachClient(
    "reports a wrong password once, and recovers",
    async ({ open, admin, proxy }, client) => {
      await admin.acl("SETUSER", "app", "on", ">old", "~*", "&*", "+@all");
      const url = proxy.url.replace("//", "//app:new@");
      const a = open({}, { url, client, lease: LEASE });
      const task = watch(a.run(() => {}));
      await until(() => proxy.connections >= 3);
      assertEquals(task.state, "pending");
      await admin.acl("SETUSER", "app", ">new");
      await until(() => task.state === "resolved");
      assertEquals(a.errors.length, 1);
      assertMatch(a.errors[0].message, /WRONGPASS|auth/i);
    },
  ),

  ...withEachClient(
    "reports each outage once, and holds maxGo after a restart",
    async ({ open, server }, client) => {
      const a = open({ maxGo: 1 }, { client, lease: LEASE });
      let running = a.hold();
      await running.started;
      for (const outages of [1, 2]) {
        const next = a.hold();
        await a.sync();
        await server.kill();
        await until(() => a.errors.length === outages);
        await server.start();
        await a.sync();
        assertEquals([next.running, a.errors.length], [undefined, outages]);
        await running.end();
        await (running = next).started;
      }
      await running.end();
    },
  ),

  async "lists its parked groups again when it is back"({ open, server }) {
    const a = open(hourly(1));
    const { waiting } = await blockManyGroups(a, a);
    await a.sync();
    await server.kill();
    await server.start();
    await Promise.all(waiting.map(({ started }) => started));
  },

  async "lets a signal end the wait"({ open, server }) {
    await server.kill();
    const a = open();
    const controller = new AbortController();
    const task = watch(a.run(() => {}, { signal: controller.signal }));
    await until(() => a.errors.length);
    assertMatch(a.errors[0].message, /ECONNREFUSED/);
    assertEquals(a.queue.get("").waitingFor, "store");
    controller.abort("enough");
    await until(() => task.value === "enough");
  },

  async "stops trying once it has no tasks"({ open, proxy }) {
    proxy.filter = () => "cut";
    const a = open({}, { url: proxy.url, lease: 300 });
    const { id } = a.hold();
    await until(() => a.errors.length);
    a.dispatch.cancel(id);
    // It tries at least three times in each lease, for as long as it tries.
    await until(async () => {
      const { connections } = proxy;
      await delay(600);
      return proxy.connections === connections;
    });
  },

  async "shares the fallback between its queues, and counts it on recovery"(
    { open, store, proxy },
  ) {
    proxy.filter = () => "cut";
    const limits = { maxGo: 3, ...hourly(5) };
    const shared = store({ url: proxy.url, fallback: { maxGo: 2 } });
    const [a, b] = range(2).map(() => processOn(shared, limits));
    const first = range(2).map(() => a.hold());
    await Promise.all(first.map(({ started }) => started));
    const third = b.hold();
    const { connections } = proxy;
    await until(() => proxy.connections > connections + 2);
    assertEquals([third.running, b.queue.get("").waitingFor], [
      undefined,
      "store",
    ]);
    await first[0].end();
    await third.started;

    proxy.filter = () => {};
    await Promise.all([a.sync(), b.sync()]);
    assertEquals(shared.errors.length, 1);
    // Two tasks run, and three have started.
    const other = open(limits);
    const [fourth, fifth] = range(2).map(() => other.hold());
    await fourth.started;
    await other.sync();
    assert(!fifth.running);
    await Promise.all([first[1], third, fourth, fifth].map(({ end }) => end()));
    await assertRoomFor(0, other);
  },

  async "keeps the queue's own limits under the fallback"({ open, server }) {
    await server.kill();
    const a = open({ maxGo: 1 }, { fallback: { maxGo: 9 } });
    const [first, second] = range(2).map(() => a.hold());
    await first.started;
    await a.run(() => {}, { group: "other" });
    assert(!second.running);
    await Promise.all([first.end(), second.end()]);
  },

  async "passes on a pause that was made meanwhile"({ open, proxy }) {
    proxy.filter = () => "cut";
    const a = open({}, { url: proxy.url });
    a.queue.pause("", HOUR);
    await until(() => a.errors.length);
    proxy.filter = () => {};
    await until(() => proxy.reports);
    await a.sync();
    await assertRoomFor(0, open());
  },

  async "closes while Redis is silent"({ open, server }) {
    const a = open({ maxGo: 1 }, { lease: LEASE });
    await a.hold().started;
    server.signal("SIGSTOP");
    const waiting = watch(a.run(() => {}));
    await a.store.close();
    assertEquals(waiting.value.name, "ClosedError");
  },

  async "reports a full Redis once, and recovers"({ open, admin, proxy }) {
    const a = open(hourly(2), { url: proxy.url });
    await a.run(() => {});
    await a.sync();
    await admin.config("SET", "maxmemory", 1);
    const task = a.run(() => {});
    const { reports } = proxy;
    await until(() => proxy.reports > reports + 3 || !a.dispatch.length);
    await admin.config("SET", "maxmemory", 0);
    await task;
    assert(a.errors.length <= 1);
    await assertRoomFor(0, a);
  },

  async "reports once that it may not use its channel"({ open, admin, proxy }) {
    await admin.acl("SETUSER", "app", "on", ">pw", "~*", "+@all");
    const a = open({}, { url: proxy.url.replace("//", "//app:pw@") });
    const task = a.run(() => {});
    await until(() => proxy.connections > 3);
    await admin.acl("SETUSER", "app", "&*");
    await task;
    assertEquals(a.errors.length, 1);
    assertMatch(a.errors[0].message, /NOPERM/);
  },

  async "goes on after Redis has evicted any one key"({ open, admin }) {
    const a = open({ maxGo: 1, rate: { limit: 2, interval: 50 } });
    for (const key of keysOf("test")) {
      const tasks = range(5).map(() => a.run(() => {}));
      await tasks[1];
      await admin.del(key);
      await Promise.all(tasks);
    }
    assertEquals(a.errors, []);
  },

  async "reports a connect that gives the same client twice"(
    { open, server },
  ) {
    const same = new Redis(server.url);
    const a = open({}, { client: () => same });
    a.hold();
    await until(() => a.errors.length);
    assertMatch(a.errors[0].message, /a new client each time/);
  },
});
