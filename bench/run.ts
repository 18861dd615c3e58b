// Runs the benchmarks: `deno task bench [SUITE...]`. With no argument, all.
//
// A module in `suites/` exports `cases`, the names of the scripts in `cases/`
// that it runs, and a default function that measures and prints.

import { basename } from "node:path";
import { filesIn } from "../tests/support/commands.ts";
import { prepare } from "./harness.ts";

const known = filesIn("bench/suites").map((path) => basename(path, ".ts"));
const unknown = Deno.args.find((name) => !known.includes(name));
if (unknown) {
  console.error(
    `There is no suite "${unknown}". Choose from: ${known.join(", ")}`,
  );
  Deno.exit(2);
}

for (const name of Deno.args.length ? Deno.args : known) {
  const suite = await import(`./suites/${name}.ts`);
  await prepare(suite.cases);
  await suite.default();
}
