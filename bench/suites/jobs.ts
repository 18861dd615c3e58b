// Jobs a second on one Redis, beside BullMQ.

import { RUNTIMES } from "../../tests/support/commands.ts";
import { NEEDS_REDIS, startRedis } from "../../tests/support/redis.ts";
import { compare, printTable, times, whole } from "../harness.ts";

export const cases = ["jobs"];

const LOADS = {
  "Enqueue, one at a time": { action: "singly", width: 1, count: 5000 },
  "Enqueue, 100 callers": { action: "singly", width: 100, count: 20_000 },
  "Enqueue, 1,000 in bulk": { action: "bulk", width: 1000, count: 20_000 },
  "Work, 1 at once": { action: "work", width: 1, count: 5000 },
  "Work, 10 at once": { action: "work", width: 10, count: 10_000 },
  "Work, 100 at once": { action: "work", width: 100, count: 20_000 },
};

export default async function () {
  if (NEEDS_REDIS.ignore) return;
  await using redis = await startRedis();
  for (const runtime of Object.keys(RUNTIMES)) {
    const rows = [
      ["Load", "BullMQ", "SidekiqBroker", "Ratio", "ResqueBroker", "Ratio"],
    ];
    for (const [name, load] of Object.entries(LOADS)) {
      const [peer, ...brokers] = await compare(
        runtime,
        "jobs",
        ["bullmq", "sidekiq", "resque"]
          .map((library) => ({ library, url: redis.url, ...load })),
      );
      rows.push([
        name,
        whole(peer.perSecond),
        ...brokers.flatMap(({ perSecond }) => [
          whole(perSecond),
          times(perSecond / peer.perSecond),
        ]),
      ]);
    }
    printTable(`Jobs a second on Redis, on ${runtime}`, rows);
  }
}
