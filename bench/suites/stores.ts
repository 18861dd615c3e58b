// One limit over several processes, beside Bottleneck and redis-semaphore.

import { Redis } from "ioredis";
import { NEEDS_REDIS, startRedis } from "../../tests/support/redis.ts";
import {
  median,
  printTable,
  ROUNDS,
  runCase,
  times,
  whole,
} from "../harness.ts";

export const cases = ["stores"];

const LIBRARIES = ["dispatch", "bottleneck", "semaphore"];
const LOAD = { limit: 6, callers: 16, taskTime: 0, duration: 1000 };

/** Runs all processes of one contender, and adds up their figures for a second. */
async function runTogether(port, input) {
  const admin = new Redis(port, "127.0.0.1");
  await admin.flushall();
  admin.disconnect();
  const parts = await Promise.all(
    Array.from(
      { length: input.processes },
      () => runCase("node", "stores", { port, ...input }),
    ),
  );
  const sum = (name) => parts.reduce((sum, part) => sum + part[name], 0);
  const inUse = sum("busyTime") / 1000 / input.limit;
  // A task that spans the start of the measurement counts in whole.
  if (inUse > 1.03) throw new Error(`${input.library} passed the limit`);
  return { tasks: sum("tasks"), calls: sum("calls") / sum("tasks"), inUse };
}

/** Gives the medians of each library. They take turns. */
async function compareLibraries(port, load) {
  const runs = LIBRARIES.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, library] of LIBRARIES.entries()) {
      runs[index].push(await runTogether(port, { ...LOAD, ...load, library }));
    }
  }
  return runs.map((figures) => {
    const of = (name) => median(figures.map((one) => one[name]));
    return { tasks: of("tasks"), calls: of("calls"), inUse: of("inUse") };
  });
}

export default async function () {
  if (NEEDS_REDIS.ignore) return;
  await using redis = await startRedis();

  const instant = [];
  for (const [limit, processes] of [[6, 1], [6, 3], [48, 3]]) {
    const [ours, ...peers] = await compareLibraries(redis.port, {
      limit,
      processes,
    });
    instant.push([
      limit,
      processes,
      whole(ours.tasks),
      ours.calls.toFixed(2),
      ...peers.flatMap((
        { tasks },
      ) => [whole(tasks), times(ours.tasks / tasks)]),
    ]);
  }
  printTable("Instant tasks a second", [
    [
      ...["Limit", "Processes", "RedisStore", "Calls for a task"],
      ...["Bottleneck", "Ratio", "redis-semaphore", "Ratio"],
    ],
    ...instant,
  ]);

  const slow = [["Processes", "RedisStore", "Bottleneck", "redis-semaphore"]];
  for (const processes of [1, 3]) {
    const all = await compareLibraries(redis.port, { processes, taskTime: 20 });
    slow.push([
      processes,
      ...all.map(({ inUse, calls }) =>
        `${Math.round(100 * inUse)}%, ${calls.toFixed(1)} calls`
      ),
    ]);
  }
  printTable("Tasks of 20 ms: the limit in use, and calls for a task", slow);
}
