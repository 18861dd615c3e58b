// How the cost of each operation grows with ten times the tasks.

import { compare, printTable, times, whole } from "../harness.ts";

export const cases = ["scale"];

const QUEUES = [
  "default",
  "FifoQueue",
  "LifoQueue",
  "PriorityQueue",
  "GroupQueue",
];
const OPERATIONS = ["enqueue", "run", "setKey", "cancel"];

export default async function () {
  for (const runtime of ["deno", "bun", "node"]) {
    const rows = [];
    for (const queue of QUEUES) {
      const inputs = [10_000, 100_000].map((size) => ({ queue, size }));
      const [small, large] = await compare(runtime, "scale", inputs, 3);
      const cell = (name) =>
        name === "setKey" && /^.ifo/.test(queue)
          ? ""
          : `${whole(large[name])} (${times(large[name] / small[name])})`;
      rows.push([queue, ...OPERATIONS.map(cell)]);
    }
    printTable(
      `${runtime}: nanoseconds among 100,000 tasks (and that ÷ the cost among 10,000)`,
      [["Queue", ...OPERATIONS], ...rows],
    );
  }
}
