// The speed and memory of `Dispatch`, beside its peers.

import { join } from "node:path";
import { ROOT } from "../../tests/support/commands.ts";
import { drawChart } from "../chart.ts";
import { compare, printTable, times, whole } from "../harness.ts";

export const cases = ["core"];

const ALL = ["dispatch", "p-limit", "p-queue", "fastq", "async", "bottleneck"];
const WORKS = [
  { work: "burst", title: "Burst", contenders: ALL },
  { work: "steady", title: "Steady", contenders: ALL },
  {
    work: "keys",
    title: "Random keys",
    contenders: ["dispatch", "async"],
  },
  { work: "rekey", title: "setKey", contenders: ["dispatch", "p-queue"] },
  { work: "memory", title: "Memory (B)", contenders: ALL.slice(0, -1) },
];

function inputFor(work, contender) {
  // Bottleneck spends milliseconds on each task.
  if (contender === "bottleneck") {
    return { work, contender, size: 200, repeats: 1 };
  }
  // p-queue re-keys in O(n), which takes seconds for each pass.
  const slow = contender === "p-queue" && work === "rekey";
  return { work, contender, size: 100_000, repeats: slow ? 1 : 5 };
}

export default async function () {
  const results = [];
  for (const runtime of ["deno", "bun", "node"]) {
    const rows = [];
    for (const { work, title, contenders } of WORKS) {
      const inputs = contenders.map((contender) => inputFor(work, contender));
      const figures = await compare(runtime, "core", inputs);
      const costs = Object.fromEntries(
        contenders.map((name, index) => [name, figures[index].cost]),
      );
      results.push({ runtime, work, title, costs });
      const cell = (name) =>
        name === "dispatch"
          ? whole(costs.dispatch)
          : name in costs
          ? `${whole(costs[name])} (${times(costs[name] / costs.dispatch)})`
          : "";
      rows.push([title, ...ALL.map(cell)]);
    }
    printTable(
      `${runtime}: nanoseconds for each task (and the peer's cost ÷ ours)`,
      [["Work", ...ALL], ...rows],
    );
  }
  const charted = results.filter(({ work }) =>
    work === "burst" || work === "steady"
  );
  await Deno.writeTextFile(
    join(ROOT, "docs/images/benchmark.svg"),
    drawChart(charted, ALL.slice(0, -1)),
  );
}
