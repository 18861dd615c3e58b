// Version 1 of the object's messages and rows, as literal data. During a deploy a
// later release meets both, so add to this file, and change nothing in it.

import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import {
  DurableObjectStore,
  LimitsObject,
} from "../../../../stores/cloudflare/mod.ts";
import { processOn } from "../../../portable/stores/conformance.ts";
import { advance, settle } from "../../../support/helpers.ts";

const TIME = 4_000_000_000_000;
const LIMITS = {
  maxGo: 1,
  budgets: { tokens: { limit: 10, interval: 60_000 } },
};
const NEEDS = '[{"meter":"a\\nmaxGo","amount":1,"limit":1},' +
  '{"meter":"a\\nbudget:tokens","amount":4,"limit":10,"interval":60000},' +
  '{"meter":"maxGo","amount":1,"total":true}]';
const METER = "a\nbudget:tokens";

const IDLE = {
  version: 1,
  client: "old:1",
  address: "old",
  lease: 6000,
  seen: 0,
  held: {},
  slots: 0,
  starts: 0,
  lanes: [],
  changes: [],
};
const WAITING = {
  ...IDLE,
  slots: 1,
  starts: 1,
  lanes: [
    { group: "a", resuming: false, asks: [{ key: 0, count: 1, needs: NEEDS }] },
  ],
};
const CHANGES = [
  { kind: "refund", meter: METER, amount: 3, time: TIME, number: 1 },
  { kind: "charge", meter: METER, amount: 6, interval: 60_000, number: 2 },
  { kind: "pause", group: "p", duration: 5000, number: 3 },
];
const GRANT = {
  number: 1,
  group: "a",
  resuming: false,
  needs: NEEDS,
  count: 1,
  time: TIME,
};

/** What is left after `GRANT` and `CHANGES`. */
const ROWS = {
  "version": 1,
  "row:1": { key: `charge:0:${METER}`, value: [TIME, 7], expiry: undefined },
  "row:2": {
    key: `meter:${METER}`,
    value: {
      head: 0,
      tail: 1,
      chargedAt: TIME,
      windows: [
        { interval: 60_000, head: 0, usedAt: TIME, value: 7, error: 0 },
      ],
    },
    expiry: TIME + 60_000,
  },
  "row:3": { key: "pause:p", value: TIME + 5000, expiry: TIME + 5000 },
  "row:4": {
    key: "applied:old:1",
    value: {
      client: "old:1",
      address: "old",
      number: 2,
      lease: 6000,
      leaseEnd: TIME + 6000,
      slots: 0,
      starts: 0,
      held: {},
      lanes: [],
      turn: 4,
      grants: [],
      granted: 1,
      grantedAt: TIME,
      applied: 3,
      changed: { from: 1, time: TIME },
      longest: 60_000,
      wakeAt: 0,
    },
    expiry: TIME + 60_000,
  },
};

const asJson = (value) => JSON.parse(JSON.stringify(value));

/** An object in this process, whose storage is `rows`. */
async function openObject(rows) {
  let loaded;
  const object = new LimitsObject({
    blockConcurrencyWhile: (load) => loaded = load(),
    storage: {
      list: () => new Map(Object.entries(structuredClone(rows))),
      put: (key, value) => rows[key] = structuredClone(value),
      delete: (key) => delete rows[key],
      getAlarm: () => null,
      setAlarm() {},
    },
  });
  await loaded;
  const send = (call) =>
    object.fetch(
      new Request("https://limits/", {
        method: "POST",
        body: JSON.stringify(call),
      }),
    );
  return {
    send,
    ask: async (report, more) =>
      await (await send({ report, listen: false, ...more })).json(),
  };
}

describe("Version 1 of the Durable Object", () => {
  const reply = { client: "old:1", time: TIME, blocked: 0, number: 0 };
  const changed = { from: 1, time: TIME };

  it("answers reports, and writes its rows", async () => {
    using time = new FakeTime(TIME);
    const rows = {};
    const { send, ask } = await openObject(rows);
    const { body } = await send({
      report: { ...WAITING, number: 1 },
      listen: true,
    });
    const reader = body.pipeThrough(new TextDecoderStream()).getReader();
    const line = async () => (await reader.read()).value.match(/^(.*)\n$/)[1];
    assertEquals(JSON.parse(await line()), {
      ...reply,
      number: 1,
      grants: [GRANT],
    });
    assertEquals(await ask({ ...IDLE, number: 2, seen: 1, changes: CHANGES }), {
      ...reply,
      changed,
    });
    assertEquals((await reader.read()).done, true);
    assertEquals(asJson(rows), asJson(ROWS));
    assertEquals(time.next(), false);
  });

  it("reads its rows: charges, pauses and the changes made", async () => {
    using _ = new FakeTime(TIME);
    const { ask } = await openObject(structuredClone(ROWS));
    const waits = { ...reply, changed, blocked: 1 };
    const paused = [{ ...WAITING.lanes[0], group: "p" }];
    const changes = CHANGES.slice(0, 1);
    assertEquals(await ask({ ...WAITING, number: 3, seen: 1, changes }), {
      ...waits,
      number: 3,
      wait: 60_000,
    });
    assertEquals(await ask({ ...WAITING, number: 4, seen: 1, lanes: paused }), {
      ...waits,
      number: 4,
      wait: 5000,
    });
  });

  it("takes back the grants that a last report has not seen", async () => {
    using _ = new FakeTime(TIME);
    const rows = {};
    const { ask } = await openObject(rows);
    await ask({ ...WAITING, number: 1 });
    assertEquals(await ask({ ...IDLE, number: 2 }, { last: true }), reply);
    assertEquals(rows["row:1"].value, [TIME, 0]);
  });

  it("ignores what a later release adds, and refuses another version", async () => {
    using _ = new FakeTime(TIME);
    const { send, ask } = await openObject({ version: 1, later: true });
    const changes = [{ kind: "later", number: 1 }];
    const report = { ...WAITING, number: 1, changes, later: true };
    assertEquals((await ask(report, { later: true })).grants, [GRANT]);
    const refusal = await send({ report: { ...report, version: 2 } });
    assertEquals(refusal.status, 400);
    assertMatch(await refusal.text(), /has version 1, not 2/);
    await assertRejects(() => openObject({ version: 2 }), Error, "version 2");
  });

  it("is spoken by the store", async () => {
    using time = new FakeTime(TIME);
    const calls = [];
    let stream;
    function fetch(url, { method, body }) {
      assertEquals([url, method], ["https://limits/", "POST"]);
      const { address } = JSON.parse(body).report;
      const call = JSON.parse(body.replaceAll(address, "old"));
      calls.push(call);
      const line = { ...reply, client: `${address}:1`, number: calls.length };
      const encode = (more) =>
        new TextEncoder().encode(`${JSON.stringify({ ...line, ...more })}\n`);
      if (!call.listen) return new Response(encode());
      return new Response(
        new ReadableStream({
          start(controller) {
            stream = (more) => controller.enqueue(encode(more));
            stream();
          },
        }),
      );
    }
    const store = new DurableObjectStore({
      namespace: { idFromName: (name) => name, get: () => ({ fetch }) },
      name: "test",
      lease: 6000,
    });
    const one = processOn(store, LIMITS);
    const task = one.hold({ group: "a", cost: { tokens: 4 } });
    await settle();
    stream({ later: true });
    await settle();
    assert(!task.running);
    stream({ grants: [{ ...GRANT, later: true }] });
    await task.started;
    await task.end();
    await settle();
    one.queue.setCost(task.id, { tokens: 1 });
    one.queue.setCost(task.id, { tokens: 7 });
    one.queue.pause("p", 5000);
    await advance(time, 0);
    const last = { listen: false, last: true };
    assertEquals(calls, [
      { report: { ...WAITING, number: 1 }, listen: true, last: false },
      { report: { ...IDLE, number: 2, seen: 1 }, ...last },
      { report: { ...IDLE, number: 3, seen: 1, changes: CHANGES }, ...last },
    ]);
  });
});
