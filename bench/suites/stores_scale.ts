// How far one name of a RedisStore scales.

import { NEEDS_REDIS, startRedis } from "../../tests/support/redis.ts";
import { compare, printTable, whole } from "../harness.ts";

export const cases = ["stores_scale"];

/** Processes, the groups that wait in each, and the groups at their own limit. */
const SHAPES = [
  [3, 1, 0],
  [10, 1, 0],
  [30, 1, 0],
  [100, 1, 0],
  [3, 10, 0],
  [3, 10_000, 0],
  [3, 1, 100],
  [3, 1, 1000],
];

export default async function () {
  if (NEEDS_REDIS.ignore) return;
  await using redis = await startRedis();
  const figures = await compare(
    "node",
    "stores_scale",
    SHAPES.map(([processes, groups, blocked]) => (
      { port: redis.port, processes, groups, blocked, duration: 1000 }
    )),
  );
  printTable("Instant tasks on one name, with a total of 6 at once", [
    [
      ...["Processes", "Waiting groups", "Blocked groups"],
      ...["µs in Redis a call", "Tasks a second"],
    ],
    ...figures.map(({ callTime, perSecond }, index) =>
      [...SHAPES[index], callTime, perSecond].map(whole)
    ),
  ]);
}
