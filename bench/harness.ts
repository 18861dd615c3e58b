// Runs each measurement in a process of its own, and prints the tables.

import { join } from "node:path";
import * as esbuild from "esbuild";
import { mustRun, ROOT, RUNTIMES } from "../tests/support/commands.ts";

/** Installed with npm, because Node and Bun must load them as their users do. */
const PEERS = {
  "async": "3.2.6",
  "bottleneck": "2.19.5",
  "bullmq": "6.7.12",
  "fastq": "1.20.5",
  "ioredis": "6.2.0",
  "ky": "1.14.3",
  "p-limit": "7.3.3",
  "p-map": "7.1.2",
  "p-queue": "10.0.0",
  "p-retry": "7.1.1",
  "redis-semaphore": "5.8.0",
  "tinypool": "2.2.0",
};

const BUILD = join(ROOT, ".cache", "bench");

const COMMANDS = {
  deno: [...RUNTIMES.deno, "--v8-flags=--expose-gc"],
  bun: [...RUNTIMES.bun, "--expose-gc"],
  node: [...RUNTIMES.node, "--expose-gc"],
};

/** How many processes each figure is the median of. */
export const ROUNDS = Number(Deno.env.get("BENCH_ROUNDS") ?? 3);

/** Installs the peers, and builds each `cases/NAME.ts` into `NAME.js`. */
export async function prepare(cases) {
  await Deno.mkdir(BUILD, { recursive: true });
  await Deno.writeTextFile(
    join(BUILD, "package.json"),
    JSON.stringify({ type: "module", dependencies: PEERS }),
  );
  await Deno.writeTextFile(
    join(BUILD, "deno.json"),
    JSON.stringify({ nodeModulesDir: "manual", lock: false }),
  );
  await mustRun(["npm", "install", "--ignore-scripts"], { cwd: BUILD });
  await esbuild.build({
    entryPoints: cases.map((name) => join(ROOT, "bench/cases", `${name}.ts`)),
    outdir: BUILD,
    bundle: true,
    format: "esm",
    platform: "node",
    target: "es2023",
    packages: "external",
  });
  await esbuild.stop();
}

/**
 * Runs a case once. It gets `input` as JSON in its last argument, has a global
 * `gc`, and prints its figures as JSON on its last line.
 */
export async function runCase(runtime, name, input) {
  const output = await mustRun(
    [...COMMANDS[runtime], `${name}.js`, JSON.stringify(input)],
    { cwd: BUILD },
  );
  return JSON.parse(output.trim().split("\n").at(-1));
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/**
 * Runs a case for each input, in turns, so that a drift of the machine hits all
 * alike. For each input it gives the median of every figure.
 */
export async function compare(runtime, name, inputs, rounds = ROUNDS) {
  const runs = inputs.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, input] of inputs.entries()) {
      runs[index].push(await runCase(runtime, name, input));
    }
  }
  return runs.map((figures) =>
    Object.fromEntries(
      Object.keys(figures[0])
        .map((field) => [field, median(figures.map((one) => one[field]))]),
    )
  );
}

export const whole = (value) => Math.round(value).toLocaleString("en-US");
export const times = (ratio) =>
  `${ratio >= 100 ? whole(ratio) : ratio.toFixed(2)}×`;

/** Prints a Markdown table, whose first row is the header. */
export function printTable(title, [header, ...rows]) {
  const widths = header.map((_, column) =>
    Math.max(3, ...[header, ...rows].map((row) => `${row[column]}`.length))
  );
  const line = (cells) =>
    `| ${cells.map((cell, i) => `${cell}`.padEnd(widths[i])).join(" | ")} |`;
  const rule = widths.map((width) => "-".repeat(width));
  console.log(`\n${title}\n\n${[header, rule, ...rows].map(line).join("\n")}`);
}
