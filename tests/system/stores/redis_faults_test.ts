// Several real processes share a limit, and a server counts what arrives.

import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import {
  assert,
  assertEquals,
  assertGreaterOrEqual,
  assertLess,
  assertLessOrEqual,
  assertMatch,
} from "@std/assert";
import { delay } from "@std/async";
import { Cluster } from "ioredis";
import {
  adminOf,
  describeTogether,
  HOUR,
  setUp,
  until,
} from "../../servers/stores/support.ts";
import { ROOT, RUNTIMES } from "../../support/commands.ts";
import { deferred, range } from "../../support/helpers.ts";
import { freePort, startRedis } from "../../support/redis.ts";

const LEASE = 4500;
const PROGRAM = "tests/system/stores/fixtures/redis_process.ts";

/** Answers `/hold…` when it is released, and any other path after 5 ms. */
function startSite() {
  const open = new Set();
  const site = {
    arrivals: [],
    most: 0,
    count: (path) => site.arrivals.filter((one) => one.path === path).length,
    reached: (path, count) => until(() => site.count(path) >= count),
    release(path, count = Infinity) {
      const held = [...open].filter((one) => one.path === path);
      for (const { end } of held.slice(0, count)) end();
    },
    close() {
      for (const { end } of open) end();
      return server.shutdown();
    },
  };
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async ({ url }) => {
      const ended = deferred();
      const request = {
        path: new URL(url).pathname,
        time: Date.now(),
        end: () => (open.delete(request), ended.resolve()),
      };
      site.arrivals.push(request);
      site.most = Math.max(site.most, open.add(request).size);
      if (!request.path.startsWith("/hold")) setTimeout(request.end, 5);
      await ended.promise;
      return new Response();
    },
  );
  site.url = `http://127.0.0.1:${server.addr.port}`;
  return site;
}

function startProcess(options) {
  const [deno, ...flags] = RUNTIMES.deno;
  const child = spawn(deno, [...flags, PROGRAM, JSON.stringify(options)], {
    cwd: ROOT,
    stdio: ["pipe", "pipe", "inherit"],
  });
  let output = "";
  child.stdout.on("data", (chunk) => output += chunk);
  const one = {
    lines: (start) =>
      output.split("\n").filter((line) => line.startsWith(start)),
    add: (path, count, group) =>
      child.stdin.write(`${JSON.stringify({ path, count, group })}\n`),
    done: (count) => until(() => one.lines("done").length >= count),
    signal: (name) => process.kill(child.pid, name),
    exit: once(child, "close").then(([code, signal]) => code ?? signal),
    endInput: () => child.stdin.end(),
    kill() {
      if (child.exitCode === null && !child.signalCode) one.signal("SIGKILL");
      return one.exit;
    },
  };
  return one;
}

async function setUpProcesses() {
  const setting = await setUp();
  const site = startSite();
  const children = [];
  return {
    ...setting,
    site,
    /** Starts one process for each of `own`, which adds to its options. */
    async start(limits, own) {
      const { url: redis } = setting.server;
      const started = own.map((options) =>
        startProcess({
          redis,
          site: site.url,
          limits,
          lease: LEASE,
          ...options,
        })
      );
      children.push(...started);
      await until(() => started.every((one) => one.lines("ready")[0]), 60_000);
      return started;
    },
    async [Symbol.asyncDispose]() {
      await Promise.all(children.map((one) => one.kill()));
      await site.close();
      await setting[Symbol.asyncDispose]();
    },
  };
}

/** Waits until a process has had answers about all that it was given before. */
async function sync(one, site) {
  const path = `/sync/${crypto.randomUUID()}`;
  one.add(path, 1, path);
  await site.reached(path, 1);
}

/** Asserts that all of a limit of 2 is free, and that no more than that is. */
async function assertLimitIsWhole(one, site) {
  one.add("/hold/last", 3);
  await site.reached("/hold/last", 2);
  await sync(one, site);
  assertEquals(site.count("/hold/last"), 2);
}

function assertOutages(processes, cause) {
  for (const one of processes) {
    assertEquals(one.lines("outage").length, 1, one.lines("outage").join("\n"));
    assertMatch(one.lines("outage")[0], cause);
  }
}

/** One process holds a limit of 2 and the other waits, while Redis fails over. */
async function failOver(setting, cause, promote) {
  const { start, site, proxy, server, admin } = setting;
  await using replica = await startRedis();
  const second = adminOf(replica);
  using _ = { [Symbol.dispose]: () => second.disconnect() };
  await admin.config("SET", "repl-diskless-sync-delay", 0);
  await second.replicaof("127.0.0.1", server.port);
  const limits = { maxGo: 2, rate: { limit: 5, interval: HOUR } };
  // The proxy stands for the name that leads to the primary.
  const [a, b] = await start(
    limits,
    range(2).map(() => ({ redis: proxy.url })),
  );
  await until(async () => (await admin.info()).includes("state=online"));
  a.add("/hold", 2);
  await site.reached("/hold", 2);
  b.add("/b", 4);
  await sync(b, site);
  await admin.set("replicated", 1);
  await until(() => second.get("replicated"));

  await promote(second, () => proxy.target = replica.port);
  await Promise.all([a, b].map((one) => sync(one, site)));
  assertEquals(site.count("/b"), 0);
  site.release("/hold");
  await site.reached("/b", 3);
  await sync(b, site);
  // The two charges from before the failover still count.
  assertEquals(site.count("/b"), 3);
  assertOutages([a, b], cause);
}

describeTogether("Processes on one Redis", {
  async "get the slots of a killed one within its lease"({ start, site }) {
    const [a, b] = await start({ maxGo: 2 }, [{}, { lease: HOUR }]);
    a.add("/hold", 5);
    await site.reached("/hold", 2);
    // The other's own lease is long, so only the store's word can wake it.
    b.add("/b", 10);
    await sync(b, site);
    assertEquals(site.count("/b"), 0);
    const killedAt = Date.now();
    await a.kill();
    site.release("/hold");
    await b.done(11);
    const waited = site.arrivals.find(({ path }) => path === "/b").time -
      killedAt;
    assertLess(waited, 2 * LEASE);
    await assertLimitIsWhole(b, site);
    assertEquals(b.lines("outage"), []);
  },

  async "count the tasks of one again that was stopped past its lease"(
    { start, site },
  ) {
    const [a, b] = await start({ maxGo: 2 }, [{}, {}]);
    a.add("/hold/a", 1);
    await site.reached("/hold/a", 1);
    b.add("/hold/b", 1);
    await site.reached("/hold/b", 1);
    a.add("/a", 1);
    await sync(a, site);
    a.signal("SIGSTOP");
    // The stopped one is granted this slot, and must not use it when it wakes.
    site.release("/hold/b");
    await b.done(1);
    b.add("/hold/b", 3);
    await site.reached("/hold/b", 3);
    a.signal("SIGCONT");
    await sync(a, site);
    site.release("/hold/b", 1);
    await b.done(2);
    await Promise.all([a, b].map((one) => sync(one, site)));
    // One task of each still runs.
    assertEquals([site.count("/a"), site.count("/hold/b")], [0, 3]);
    site.release("/hold/a");
    site.release("/hold/b");
    await Promise.all([site.reached("/a", 1), site.reached("/hold/b", 4)]);
    site.release("/hold/b");
    await assertLimitIsWhole(a, site);
  },

  async "go on when it restarts empty"({ start, site, server }) {
    const all = await start({ maxGo: 2 }, [{}, {}, {}]);
    for (const one of all) one.add("/work", 60);
    await until(() => all.every((one) => one.lines("done").length));
    all[0].add("/hold", 1);
    await server.kill();
    await until(() => all.every((one) => one.lines("outage").length));
    await server.start();
    await Promise.all([site.reached("/work", 180), site.reached("/hold", 1)]);
    site.release("/hold");
    // Only the tasks that ran during the restart may come on top.
    assertLessOrEqual(site.most, 4);
    assertOutages(all, /Redis/);
    await assertLimitIsWhole(all[1], site);
  },

  async "keep their slots and charges when its replica takes over"(setting) {
    await failOver(setting, /Redis/, async (replica, moveName) => {
      await setting.server.kill();
      await replica.replicaof("NO", "ONE");
      moveName();
    });
  },

  async "leave a primary that has become a replica"(setting) {
    await failOver(setting, /READONLY|UNBLOCKED/, async (replica, moveName) => {
      await setting.admin.call("FAILOVER");
      await until(async () => (await replica.role())[0] === "master");
      moveName();
    });
  },

  async "start nothing while it is silent"({ start, site, server }) {
    const [a, b] = await start({ maxGo: 2 }, [{}, {}]);
    a.add("/hold", 2);
    await site.reached("/hold", 2);
    b.add("/work", 10);
    await sync(b, site);
    server.signal("SIGSTOP");
    a.add("/work", 10);
    site.release("/hold");
    await a.done(2);
    await until(() => [a, b].every((one) => one.lines("outage").length));
    assertEquals(site.count("/work"), 0);
    site.most = 0;
    server.signal("SIGCONT");
    await Promise.all([a.done(12), b.done(11)]);
    assertLessOrEqual(site.most, 2);
    assertOutages([a, b], /no answer within 1.5 seconds/);
    await assertLimitIsWhole(a, site);
  },

  async "keep exactly to their limits while replies are cut"(
    { start, site, proxy },
  ) {
    const limits = { maxGo: 2, rate: { limit: 60, interval: HOUR } };
    const all = await start(
      limits,
      range(3).map(() => ({ redis: proxy.url, lease: HOUR })),
    );
    let answers = 0;
    proxy.filter = (text) =>
      text.includes('"client"') && ++answers % 7 === 0 && "cut";
    for (const one of all) one.add("/work", 30);
    await site.reached("/work", 60);
    proxy.filter = () => {};
    assertLessOrEqual(site.most, 2);
    for (const one of all) await sync(one, site);
    assertEquals(site.count("/work"), 60);
    assertGreaterOrEqual(all.flatMap((one) => one.lines("outage")).length, 5);
  },

  async "keep a rate when their clocks differ by hours"({ start, site }) {
    const limits = { maxGo: 2, rate: { limit: 4, interval: 500 } };
    const all = await start(
      limits,
      [-5 * HOUR, 0, 5 * HOUR].map((clockError) => ({ clockError })),
    );
    const begin = Date.now();
    for (const one of all) one.add("/work", 6);
    await Promise.all(all.map((one) => one.done(6)));
    // A request may be late, but never earlier than the rate allows.
    for (const [index, { time }] of site.arrivals.entries()) {
      assertGreaterOrEqual(time - begin, Math.floor(index / 4) * 500 - 1);
    }
    assertLessOrEqual(site.most, 2);
    assertEquals(all.flatMap((one) => one.lines("outage")), []);
  },

  async "exit after close, with a rate wait ahead or Redis gone"(
    { start, site },
  ) {
    const limits = { rate: { limit: 1, interval: HOUR } };
    const [a, b] = await start(limits, [
      { lease: HOUR },
      { lease: HOUR, redis: `redis://127.0.0.1:${await freePort()}` },
    ]);
    for (const one of [a, b]) one.add("/work", 2);
    await Promise.all([a.done(1), until(() => b.lines("outage").length)]);
    for (const one of [a, b]) one.endInput();
    assertEquals(await Promise.all([a.exit, b.exit]), [0, 0]);
    assertEquals([a, b].map((one) => one.lines("ClosedError").length), [1, 2]);
    assertEquals(site.count("/work"), 1);
  },

  async "hold no timer when idle"({ start, admin }) {
    const limits = { rate: { limit: 1, interval: HOUR } };
    const [a] = await start(limits, [{ lease: HOUR, closes: false }]);
    a.add("/work", 1);
    await a.done(1);
    a.endInput();
    // With its connections gone, only a timer could keep it alive.
    const hasExited = () => Promise.race([a.exit.then(() => true), delay(100)]);
    while (!await hasExited()) {
      for (const type of ["normal", "pubsub"]) {
        await admin.client("KILL", "TYPE", type);
      }
    }
    assertEquals(await a.exit, 0);
  },

  async "share a limit on a Redis Cluster"({ open }) {
    await using node = await startRedis({
      more: [
        ...["--cluster-enabled", "yes", "--cluster-announce-ip", "127.0.0.1"],
        ...["--cluster-port", `${await freePort()}`],
      ],
    });
    const admin = adminOf(node);
    using _ = { [Symbol.dispose]: () => admin.disconnect() };
    await admin.cluster("ADDSLOTSRANGE", 0, 16383);
    await until(async () => /state:ok/.test(await admin.cluster("INFO")));
    const client = () =>
      new Cluster([{ host: "127.0.0.1", port: node.port }], {
        slotsRefreshTimeout: 30_000,
      });
    const limits = { maxGo: 1, rate: { limit: 9, interval: HOUR } };
    const [a, b] = range(2).map(() =>
      open(limits, { client, name: "a}{b", lease: HOUR })
    );
    const first = a.hold();
    await first.started;
    const second = b.hold();
    await b.sync();
    assert(!second.running);
    await first.end();
    await second.end();
    assertEquals([...a.errors, ...b.errors].map(String), []);
    await Promise.all([a.store.close(), b.store.close()]);
  },
}, setUpProcesses);
