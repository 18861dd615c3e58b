// What groups and budgets cost, beside the default queue and p-queue.

import { compare, printTable, times, whole } from "../harness.ts";

export const cases = ["groups"];

const TITLES = {
  default: "Default queue",
  groups: "100 groups",
  windowed: "Budget with an interval",
  held: "Budget without one",
  "p-queue": "p-queue, no groups",
};

export default async function () {
  const inputs = Object.keys(TITLES)
    .map((contender) => ({ contender, size: 100_000 }));
  const rows = [];
  for (const runtime of ["deno", "bun", "node"]) {
    const [base, ...others] = await compare(runtime, "groups", inputs);
    rows.push([
      runtime,
      whole(base.cost),
      ...others.map(({ cost }) =>
        `${whole(cost)} (${times(base.cost / cost)})`
      ),
      whole(others[1].bytes),
    ]);
  }
  printTable(
    "Nanoseconds for each task (and the speed ÷ the default queue's)",
    [
      ["Runtime", ...Object.values(TITLES), "Bytes a charge"],
      ...rows,
    ],
  );
}
