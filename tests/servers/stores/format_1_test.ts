// Format version 1, as literal data. A later release must share a limit with the
// processes that write it, so add to this file, and change nothing in it.

import { assert, assertEquals, assertMatch } from "@std/assert";
import { range } from "../../support/helpers.ts";
import { describeTogether, until } from "./support.ts";

const CLIENTS = "maxgo:{limits:test}:clients";
const ROWS = "maxgo:{limits:test}:rows";
const EXPIRIES = "maxgo:{limits:test}:expiries";
/** In the year 2096, so that the data still counts whenever this runs. */
const TIME = 4_000_000_000_000;

const NEEDS = '[{"meter":"a\\nmaxGo","amount":1,"limit":3},' +
  '{"meter":"a\\nrate","amount":1,"limit":5,"interval":60000},' +
  '{"meter":"a\\nbudget:bytes","amount":1,"limit":10},' +
  '{"meter":"maxGo","amount":1,"total":true},' +
  '{"meter":"budget:tokens","amount":1,"limit":100,"interval":60000,"total":true}]';
const LIMITS = {
  maxGo: 3,
  rate: { limit: 5, interval: 60_000 },
  budgets: { bytes: { limit: 10 } },
  total: { budgets: { tokens: { limit: 100, interval: 60_000 } } },
};

const meter = (value) => ({
  head: 7,
  tail: 8,
  chargedAt: TIME,
  windows: [{ interval: 60_000, head: 7, usedAt: TIME, value, error: 0 }],
});
const lane = (group, needs) => (
  { group, resuming: false, turn: 2, asks: [{ key: 0, count: 1, needs }] }
);
const grant = { group: "a", resuming: false, needs: NEEDS, count: 1 };

/** A queue that runs one task of "a", has a grant for one, and waits in "w". */
const DATA = {
  [CLIENTS]: {
    "": { version: 1, turns: 9, expiry: TIME, paused: TIME, sweepAt: TIME },
    "old:1": {
      client: "old:1",
      address: "old",
      number: 4,
      lease: 10_000,
      leaseEnd: TIME,
      slots: 1,
      starts: 1,
      held: { "a\nmaxGo": 1, "a\nbudget:bytes": 6.5, maxGo: 1 },
      lanes: [lane("w", '[{"meter":"w\\nmaxGo","amount":1,"limit":1}]')],
      turn: 3,
      grants: [{ ...grant, number: 2, time: TIME }],
      granted: 2,
      grantedAt: TIME,
      applied: 0,
      longest: 60_000,
      wakeAt: 0,
    },
  },
  [ROWS]: {
    "meter:a\nrate": meter(2),
    "charge:7:a\nrate": [TIME, 2],
    "meter:budget:tokens": meter(90),
    "charge:7:budget:tokens": [TIME, 90],
    "pause:p": TIME,
  },
};

const WRITE = `return redis.call(
  "HSET", KEYS[1], ARGV[1], cmsgpack.pack(cjson.decode(ARGV[2])))`;
const READ = `return cjson.encode(
  cmsgpack.unpack(redis.call("HGET", KEYS[1], ARGV[1])))`;

async function load(admin, data) {
  for (const [key, fields] of Object.entries(data)) {
    for (const [field, value] of Object.entries(fields)) {
      await admin.eval(WRITE, 1, key, field, JSON.stringify(value));
    }
  }
}

/** Parses JSON, with each time stamp replaced by `TIME`. */
const parse = (text) =>
  JSON.parse(text, (_, value) => value > 1e12 ? TIME : value);

const newClient = async (admin) =>
  (await admin.hkeys(CLIENTS)).find((field) => field && field !== "old:1");

describeTogether("Format version 1", {
  async "is read: slots, grants, charges and pauses"({ admin, open }) {
    await load(admin, DATA);
    const one = open(LIMITS);
    async function assertWaits(options) {
      const task = one.hold(options);
      // The probes of `sync` name no budget, and have the lowest key.
      await one.sync();
      assert(!task.running, JSON.stringify(options));
      one.dispatch.cancel(task.id);
    }
    await assertWaits({ group: "p" });
    await assertWaits({ group: "b", cost: { tokens: 11 } });
    await assertWaits({ group: "a", cost: { bytes: 3 } });
    const third = one.hold({ group: "a", cost: { bytes: 2.5, tokens: 8 } });
    await third.started;
    await assertWaits({ group: "a", cost: { bytes: 0 } });
    await third.end();
    for (const _ of [4, 5]) await one.run(() => {}, { group: "a" });
    await assertWaits({ group: "a", cost: { tokens: 0 } });
  },

  async "is told of a grant on its channel"({ admin, open }) {
    await load(admin, DATA);
    const listener = admin.duplicate();
    using _ = { [Symbol.dispose]: () => listener.disconnect() };
    let notice;
    listener.on("message", (_, text) => notice = parse(text));
    await listener.subscribe(`${CLIENTS}:old`);
    await open().run(() => {});
    const [{ asks: [{ needs }] }] = DATA[CLIENTS]["old:1"].lanes;
    assertEquals(await until(() => notice), {
      client: "old:1",
      time: TIME,
      grants: [
        { ...grant, number: 2, time: TIME },
        { ...grant, group: "w", needs, number: 3, time: TIME },
      ],
    });
  },

  async "is written"({ admin, open }) {
    const one = open(LIMITS, { lease: 600_000 });
    const read = async (key, field) =>
      parse(await admin.eval(READ, 1, key, field));
    await one.hold({ group: "a" }).started;
    one.queue.pause("p", 60_000);
    one.dispatch.enqueue(() => {}, { group: "a", cost: { bytes: 10 } });
    await until(() => admin.hexists(ROWS, "pause:p"));

    const client = (await admin.hkeys(CLIENTS)).find(Boolean);
    const old = DATA[CLIENTS];
    assertEquals(await read(CLIENTS, ""), { ...old[""], turns: 5 });
    const needs = NEEDS.replace('1,"limit":10}', '10,"limit":10}');
    assertEquals(await read(CLIENTS, client), {
      ...old["old:1"],
      client,
      address: client.split(":")[0],
      number: 2,
      lease: 600_000,
      held: { "a\nmaxGo": 1, "a\nbudget:bytes": 1, maxGo: 1 },
      lanes: [{ ...lane("a", needs), turn: 5 }],
      turn: 4,
      // Lua does not tell an empty array from an empty map.
      grants: {},
      granted: 1,
      applied: 1,
      changed: { from: 1, time: TIME },
    });
    const [window] = meter(1).windows;
    assertEquals(await read(ROWS, "meter:a\nrate"), {
      head: 0,
      tail: 1,
      chargedAt: TIME,
      windows: [{ ...window, head: 0 }],
    });
    assertEquals(await read(ROWS, "charge:0:budget:tokens"), [TIME, 1]);
    assertEquals(await read(ROWS, "pause:p"), TIME);
    assertEquals((await admin.zrange(EXPIRIES, 0, -1)).sort(), [
      "meter:a\nrate",
      "meter:budget:tokens",
      "pause:p",
    ]);
    one.dispatch.clear();
  },

  async "has a grant on its channel start a task"({ admin, open }) {
    await load(admin, DATA);
    const task = open({ maxGo: 1 }, { lease: 600_000 }).hold({ group: "a" });
    const client = await until(() => newClient(admin));
    const needs = '[{"meter":"a\\nmaxGo","amount":1,"limit":1},' +
      '{"meter":"maxGo","amount":1,"total":true}]';
    // A notice counts only after the first reply.
    await until(async () => {
      const time = Date.now();
      const grants = [{ ...grant, needs, number: 1, time, later: true }];
      await admin.publish(
        `${CLIENTS}:${client.split(":")[0]}`,
        JSON.stringify({ client, time, grants, later: true }),
      );
      return task.running;
    });
  },

  async "has its parked lanes recalled, and keeps unknown fields"(
    { admin, open },
  ) {
    const { "": meta, "old:1": old } = DATA[CLIENTS];
    await load(admin, {
      [CLIENTS]: {
        "": { ...meta, parked: TIME, later: true },
        "old:1": { ...old, lanes: [], grants: [], parked: 1, later: true },
      },
      [ROWS]: { "parked:k": { clients: ["old:1"], expiry: TIME } },
    });
    // The old queue does not answer, which holds the task for a moment only.
    await open().run(() => {}, { group: "k" });
    const read = async (field) =>
      parse(await admin.eval(READ, 1, CLIENTS, field));
    const { grants, later } = await read("old:1");
    assertEquals(grants, [
      { ...grant, group: "k", needs: "[]", count: 0, number: 3, time: TIME },
    ]);
    assertEquals([later, (await read("")).later], [true, true]);
    assertEquals(await admin.hexists(ROWS, "parked:k"), 0);
  },

  async "is written for parked lanes"({ admin, open }) {
    const one = open({ rate: { limit: 1, interval: 60_000 } });
    for (const n of range(20)) one.hold({ group: `${n % 10}` });
    await until(() => admin.hexists(ROWS, "parked:0"));
    const client = await newClient(admin);
    const read = async (key, field) =>
      parse(await admin.eval(READ, 1, key, field));
    assertEquals(await read(ROWS, "parked:0"), {
      clients: [client],
      expiry: TIME,
    });
    assertEquals((await read(CLIENTS, "")).parked, TIME);
    assertEquals((await read(CLIENTS, client)).parked, 10);
  },

  async "leaves the data of another version alone"({ admin, open }) {
    await load(admin, { [CLIENTS]: { "": { version: 2 } } });
    const one = open();
    const task = one.hold();
    await until(() => one.errors.length);
    assertMatch(one.errors[0].message, /has version 2, not 1/);
    assertEquals([task.running, await admin.hlen(CLIENTS)], [undefined, 1]);
  },
});
