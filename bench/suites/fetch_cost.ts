// The time of a call through `limitFetch`, against bare `fetch`.

import { compare, printTable, times, whole } from "../harness.ts";

export const cases = ["fetch", "fetch_server"];

const CONTENDERS = ["fetch", "limitFetch", "p-limit + ky"];

export default async function () {
  const rows = [];
  for (const runtime of ["deno", "bun", "node"]) {
    for (const [body, size] of [["1 kB", 1000], ["1 MB", 1_000_000]]) {
      const inputs = CONTENDERS.map((contender) => ({
        contender,
        size,
        count: 0,
        server: { kind: "open" },
      }));
      const [bare, ...others] = await compare(runtime, "fetch", inputs);
      const cell = ({ micros }) =>
        `${whole(micros)} (${times(bare.micros / micros)})`;
      rows.push([
        `${runtime}, ${body}`,
        whole(bare.micros),
        ...others.map(cell),
      ]);
    }
  }
  printTable(
    "Microseconds for each call on loopback (and the speed ÷ bare fetch's)",
    [
      ["Body", ...CONTENDERS],
      ...rows,
    ],
  );
}
