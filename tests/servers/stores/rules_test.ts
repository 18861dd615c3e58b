// The rules exist in TypeScript and in Lua. Here both get the same random history.

import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { Redis } from "ioredis";
import { keysOf, SCRIPT } from "../../../stores/redis/script.ts";
import { Arbiter } from "../../../stores/rules/arbiter.ts";
import { NEEDS_REDIS, startRedis } from "../../support/redis.ts";

/** The script, with the test's clock, and returning what it would publish too. */
const TIMED_SCRIPT = `local published = {}
  local function main()
  ${
  SCRIPT.replace(`redis.call("TIME")`, "{ 0, ARGV[2] * 1000 }")
    .replace(/redis\.call\("PUBLISH".*/, "published[#published + 1] = notice")
}
  end
  return { main(), published }`;

const pick = (...values) => fc.constantFrom(...values);
const ask = fc.record({
  key: pick(0, 0, 0, 1, -0.5),
  count: fc.integer({ min: 1, max: 3 }),
  tokens: pick(0, 0.1, 1, 3, 7, 30),
  bytes: pick(0, 0.1, 2, 5),
});
const lane = fc.record({
  group: pick("a", "b", "c"),
  resuming: pick(false, false, false, true),
  asks: fc.array(ask, { minLength: 1, maxLength: 3 }),
  more: pick(false, false, true),
});
const limits = fc.record({
  maxGo: pick(0, 2, 3, 4, undefined, undefined),
  total: pick(4, 8, undefined),
  interval: pick(100, 100, 40, 1000, 1000),
  totalTokens: pick(20, undefined),
});
const step = fc.record({
  client: fc.nat(2),
  elapsed: pick(0, 0, 1, 7, 30, 120, 700),
  lanes: fc.uniqueArray(lane, {
    maxLength: 3,
    selector: ({ group, resuming }) => group + resuming,
  }),
  limits,
  slots: fc.nat(6),
  starts: fc.nat(8),
  /** How many of its running tasks end. */
  ends: fc.nat(5),
  change: pick(
    "none",
    "none",
    "pause",
    "charge",
    "refund",
    "refund",
    "unknown",
  ),
  mayPark: pick(false, true),
  fate: pick("answered", "answered", "answered", "lost", "late"),
});

function needsOf({ group, resuming }, { tokens, bytes }, limits) {
  const { maxGo, total, interval, totalTokens } = limits;
  return JSON.stringify([
    { meter: `${group}\nmaxGo`, amount: 1, limit: maxGo },
    { meter: `${group}\nbudget:bytes`, amount: bytes, limit: 8 },
    { meter: "maxGo", amount: 1, limit: total, total: true },
    ...resuming ? [] : [
      { meter: `${group}\nbudget:tokens`, amount: tokens, limit: 10, interval },
      {
        meter: "budget:tokens",
        amount: tokens,
        limit: totalTokens,
        interval,
        total: true,
      },
    ],
  ]);
}

function newChange(kind, client, { slots, limits: { interval } }) {
  const grant = client.grants.at(-1 - slots % 2);
  const meter = `${grant?.group ?? "a"}\nbudget:tokens`;
  return {
    pause: { group: "a", duration: 20 * slots },
    charge: { meter, amount: slots / 2, interval },
    refund: { meter, amount: slots, time: grant?.time ?? 0 },
  }[kind] ?? {};
}

function writeReport(client, step) {
  if (step.fate === "late" && client.reports.length) {
    return client.reports.at(-2) ?? client.reports[0];
  }
  client.running.splice(0, step.ends);
  const held = {};
  for (const { meter, amount, interval } of client.running.flat()) {
    if (!interval) held[meter] = (held[meter] ?? 0) + amount;
  }
  if (step.change !== "none") {
    const change = newChange(step.change, client, step);
    client.changes.push({
      kind: step.change,
      ...change,
      number: ++client.numbered,
    });
  }
  const lanes = step.lanes.map((lane) => {
    const asks = lane.asks.toSorted((a, b) => a.key - b.key).map((ask) => (
      { key: ask.key, count: ask.count, needs: needsOf(lane, ask, step.limits) }
    ));
    if (lane.more) asks.push({ ...asks.at(-1), count: 0 });
    const { group, resuming } = lane;
    const turn = resuming ? undefined : client.parked.get(group);
    if (!resuming) client.parked.delete(group);
    return { group, resuming, asks, turn };
  });
  client.reports.push(JSON.stringify({
    version: 1,
    client: client.id,
    address: "test",
    number: client.reports.length + 1,
    lease: 500,
    seen: client.seen,
    slots: step.slots,
    starts: Math.min(step.slots, step.starts),
    held,
    lanes,
    parked: step.mayPark || client.parked.size ? client.parked.size : undefined,
    changes: client.changes,
  }));
  return client.reports.at(-1);
}

function receive(client, { grants = [], parked = [] }) {
  for (const { group, turn } of parked) client.parked.set(group, turn);
  for (const grant of grants.filter(({ number }) => number > client.seen)) {
    client.seen = grant.number;
    client.grants.push(grant);
    const count = grant.lapsed ? 0 : grant.count;
    client.running.push(...Array(count).fill(JSON.parse(grant.needs)));
  }
}

const byClient = (a, b) => a.client.localeCompare(b.client);

describe("The rules in Lua", NEEDS_REDIS, () => {
  it("answer a random history as those in TypeScript do", async () => {
    await using server = await startRedis();
    const redis = new Redis(server.url);
    using _ = { [Symbol.dispose]: () => redis.disconnect() };
    const sha = await redis.script("LOAD", TIMED_SCRIPT);
    const seen = { grants: 0, lapsed: 0, notices: 0, waits: 0, blocked: 0 };
    Object.assign(seen, { parked: 0, recalls: 0 });

    async function play(steps) {
      await redis.flushall();
      const arbiter = new Arbiter();
      const clients = ["x", "y", "z"].map((id) => (
        {
          id,
          seen: 0,
          numbered: 0,
          reports: [],
          changes: [],
          running: [],
          grants: [],
          parked: new Map(),
        }
      ));
      let now = 1_800_000_000_000;
      const calls = [];
      for (const step of steps) {
        now += step.elapsed;
        const client = clients[step.client];
        const report = writeReport(client, step);
        const { reply, notices } = JSON.parse(
          JSON.stringify(arbiter.report(JSON.parse(report), now)),
        );
        calls.push([
          [reply, notices.sort(byClient)],
          redis.evalsha(sha, 3, ...keysOf("test"), report, now),
        ]);
        seen.grants += reply.grants?.length ?? 0;
        seen.lapsed += reply.grants?.filter(({ lapsed }) => lapsed).length ?? 0;
        seen.notices += notices.length;
        seen.waits += "wait" in reply;
        seen.blocked += reply.blocked;
        seen.parked += reply.parked?.length ?? 0;
        seen.recalls += reply.grants?.filter(({ count }) => !count).length ?? 0;
        if (step.fate !== "answered") continue;
        client.changes = [];
        for (const notice of [reply, ...notices]) {
          receive(clients.find(({ id }) => id === notice.client), notice);
        }
      }
      const answers = await Promise.all(calls.map(([, answer]) => answer));
      for (const [index, [reply, notices]] of answers.entries()) {
        assertEquals(
          [
            JSON.parse(reply),
            notices.map((one) => JSON.parse(one)).sort(byClient),
          ],
          calls[index][0],
        );
      }
      assertEquals(await redis.hlen(keysOf("test")[1]), arbiter.table.size);
    }

    const steps = fc.array(step, { maxLength: 60, size: "max" });
    await fc.assert(fc.asyncProperty(steps, play), { seed: 15, numRuns: 200 });
    assert(
      Object.values(seen).every((count) => count > 20),
      JSON.stringify(seen),
    );
  });
});
