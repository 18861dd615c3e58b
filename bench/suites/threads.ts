// What a second thread gains, and what a task costs next to tinypool.

import { compare, printTable, times } from "../harness.ts";

export const cases = ["threads", "threads_worker", "threads_work"];

async function scaling() {
  const work = { library: "dispatch", count: 60, rounds: 1e7, inFlight: 60 };
  const inputs = [1, 2].map((size) => ({ ...work, size }));
  const rows = [];
  for (const runtime of ["deno", "bun", "node"]) {
    const [one, two] = await compare(runtime, "threads", inputs);
    rows.push([
      runtime,
      ...[one, two].map(({ time }) => (time / 1000).toFixed(1)),
      times(one.time / two.time),
      // Well under 2, something else had a core, and the speed-up says little.
      (two.cpu / two.time).toFixed(2),
    ]);
  }
  printTable("Threads: milliseconds for each task of CPU work", [
    ["Runtime", "1 thread", "2 threads", "Speed-up", "Cores in use by 2"],
    ...rows,
  ]);
}

async function overhead() {
  const rows = [];
  for (const [size, inFlight] of [[1, 1], [1, 1000], [2, 1000]]) {
    const shape = { size, inFlight, count: 20_000, rounds: 1 };
    const [ours, peer] = await compare("node", "threads", [
      { library: "dispatch", ...shape },
      { library: "tinypool", ...shape },
    ]);
    rows.push([
      size,
      inFlight,
      ours.time.toFixed(1),
      peer.time.toFixed(1),
      times(peer.time / ours.time),
      times(peer.cpu / ours.cpu),
    ]);
  }
  printTable("Threads: microseconds for each empty task, on Node", [
    ["Threads", "In flight", "ThreadPool", "tinypool", "Speed", "By CPU time"],
    ...rows,
  ]);
}

export default async function () {
  await scaling();
  await overhead();
}
