// How the cost of each operation grows with ten times the tasks.

import { compare, printTable, times, whole } from "../harness.ts";

export const cases = ["scale"];

const QUEUES = ["default", "FifoQueue", "PriorityQueue", "GroupQueue"];
const OPERATIONS = ["enqueue", "run", "setKey", "cancel"];
const SIZES = [1e4, 1e5, 1e6];

export default async function () {
  for (const runtime of ["deno", "bun"]) {
    const rows = [];
    for (const queue of QUEUES) {
      const inputs = SIZES.map((size) => ({ queue, size }));
      const [small, middle, large] = await compare(runtime, "scale", inputs, 1);
      const cell = (name) =>
        name === "setKey" && queue === "FifoQueue"
          ? ""
          : `${whole(middle[name])} (${times(middle[name] / small[name])}, ${
            times(large[name] / middle[name])
          })`;
      rows.push([queue, ...OPERATIONS.map(cell)]);
    }
    printTable(
      `${runtime}: nanoseconds among 100,000 tasks (and the growth from 10,000, and on to a million)`,
      [["Queue", ...OPERATIONS], ...rows],
    );
  }
}
