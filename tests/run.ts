// Runs the tests: `deno task test [PART...] [PATH...]`.
//
// A PART is one of the names below, and a PATH is any piece of a test file's
// path. With no arguments, everything runs.

import { join } from "node:path";
import { inChromium, inFirefox } from "./runner/browsers.ts";
import { writeImportMap } from "./runner/build.ts";
import { checkCoverage } from "./runner/coverage.ts";
import { inBun, inDeno, inNode, inWorkerd } from "./runner/servers.ts";
import { filesIn, tempFolder } from "./support/commands.ts";
import { serveForFetch } from "./support/fetch_server.ts";

await using scratch = await tempFolder();
const profile = join(scratch.path, "coverage");

/** Measures coverage where no threads run: it makes them very slow. */
async function inDenoWithCoverage(job) {
  const isMeasured = (file) => /^tests\/(portable|simulated)\//.test(file);
  const coverage = [`--coverage=${profile}`, "--coverage-raw-data-only"];
  const sum = { passed: 0, skipped: 0, failures: [] };
  for (const [measured, files] of Map.groupBy(job.files, isMeasured)) {
    const report = await inDeno({ ...job, files }, measured ? coverage : []);
    sum.passed += report.passed;
    sum.skipped += report.skipped;
    sum.failures.push(...report.failures);
  }
  return sum;
}

/** How each part runs, and which folders of `tests/` it takes. */
const PARTS = {
  deno: [inDenoWithCoverage, "portable", "simulated", "threads", "servers"],
  bun: [inBun, "portable", "threads", "servers"],
  node: [inNode, "portable", "threads", "servers"],
  chromium: [inChromium, "portable", "threads"],
  firefox: [inFirefox, "portable", "threads"],
  workerd: [inWorkerd, "portable"],
  system: [inDeno, "system"],
  alone: [inDeno, "alone"],
};

const names = Deno.args.filter((arg) => arg in PARTS);
const paths = Deno.args.filter((arg) => !(arg in PARTS));
const chosen = filesIn("tests").filter((file) =>
  file.endsWith("_test.ts") &&
  (paths.length === 0 || paths.some((path) => file.includes(path)))
);
await using server = await serveForFetch();
const total = { passed: 0, failed: 0, skipped: 0 };

async function runPart(name, part) {
  const start = Date.now();
  const { passed, skipped, failures } = await part().catch((error) => (
    { passed: 0, skipped: 0, failures: [error.stack ?? error] }
  ));
  if (passed + skipped + failures.length === 0) failures.push("no test ran");
  if (skipped && Deno.env.get("CI") === "true") {
    failures.push(`${skipped} skipped, which CI does not allow`);
  }
  for (const failure of failures) {
    console.log(`\nFAILED in ${name}: ${failure}`);
  }
  console.log(
    `${name.padEnd(9)}passed ${passed}, failed ${failures.length}, ` +
      `skipped ${skipped} (${Math.round((Date.now() - start) / 1000)} s)`,
  );
  total.passed += passed;
  total.failed += failures.length;
  total.skipped += skipped;
}

async function runParts(parts) {
  for (const [name, [runIn, ...folders]] of Object.entries(parts)) {
    const files = chosen.filter((file) => folders.includes(file.split("/")[1]));
    if (files.length === 0 || (names.length && !names.includes(name))) continue;
    const folder = join(scratch.path, name);
    await Deno.mkdir(folder);
    const flags = await writeImportMap(folder);
    await runPart(
      name,
      () => runIn({ files, folder, flags, serverUrl: server.url }),
    );
    if (name === "deno" && paths.length === 0) {
      await runPart("coverage", () => checkCoverage(profile));
    }
  }
}

// The system tests spend most of their time waiting, so they run beside the rest.
const { system, alone, ...runtimes } = PARTS;
await Promise.all([runParts(runtimes), runParts({ system })]);
await runParts({ alone });

const skipped = total.skipped ? `, ${total.skipped} skipped` : "";
console.log(`${total.passed} passed, ${total.failed} failed${skipped}`);
if (total.failed > 0 || total.passed === 0) Deno.exitCode = 1;
