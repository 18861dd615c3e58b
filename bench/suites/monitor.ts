// What a monitor adds to each task, and whether its memory stays flat.

import { compare, printTable, runCase, times, whole } from "../harness.ts";

export const cases = ["monitor"];

const RUNTIMES = ["deno", "bun", "node"];
const WORKLOADS = {
  "1,000 at a time": { tasks: 1e6, batch: 1000 },
  "1,000 at a time, one in ten fails": {
    tasks: 1e6,
    batch: 1000,
    failEvery: 10,
  },
  "all at once": { tasks: 1e6, batch: 1e6 },
};
const MILLIONS = [1, 2, 3, 4, 5];

export default async function () {
  const cost = [];
  const memory = [];
  for (const runtime of RUNTIMES) {
    for (const [name, workload] of Object.entries(WORKLOADS)) {
      const [bare, watched] = await compare(runtime, "monitor", [
        workload,
        { ...workload, monitored: true },
      ]);
      const figures = [
        bare.time,
        watched.time,
        watched.time - bare.time,
        watched.cpu - bare.cpu,
      ];
      cost.push([
        runtime,
        name,
        ...figures.map((time) => time.toFixed(2)),
        times(bare.time / watched.time),
      ]);
    }
    const heaps = await runCase(runtime, "monitor", {
      monitored: true,
      tasks: MILLIONS.length * 1e6,
      batch: 1000,
      failEvery: 10,
      weighings: MILLIONS.length,
    });
    memory.push([
      runtime,
      ...MILLIONS.map((count) => whole(heaps[`heap${count}`] / 1024)),
    ]);
  }
  printTable("Monitor: µs for each of a million instant tasks", [
    ["Runtime", "Added", "Bare", "Monitored", "Extra", "Extra CPU", "Speed"],
    ...cost,
  ]);
  printTable("Monitor: KiB of heap after so many million tasks", [
    ["Runtime", ...MILLIONS],
    ...memory,
  ]);
}
