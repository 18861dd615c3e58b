// The longest stall of the event loop during a million tasks.

import { compare, printTable, whole } from "../harness.ts";

export const cases = ["stall"];

const CONTENDERS = ["dispatch", "p-limit", "p-queue", "fastq", "async"];

export default async function () {
  const rows = [];
  for (const runtime of ["deno", "bun", "node"]) {
    for (const [work, producers] of [["steady", 50], ["burst", 0]]) {
      const inputs = CONTENDERS.map((contender) => ({ contender, producers }));
      const figures = await compare(runtime, "stall", inputs, 3);
      const cell = ({ longest, usual }) =>
        `${whole(longest)} (${whole(usual)})`;
      rows.push([`${runtime}, ${work}`, ...figures.map(cell)]);
    }
  }
  printTable(
    "Milliseconds between turns of a 1 ms timer: the longest (and the median)",
    [["Work", ...CONTENDERS], ...rows],
  );
}
