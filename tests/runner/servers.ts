// Runs tests in Deno, Bun, Node and workerd.

import { join } from "node:path";
import { run, RUNTIMES } from "../support/commands.ts";
import { serveWorker } from "../support/workerd.ts";
import { bundleTests } from "./build.ts";

export const PART_TIMEOUT = 20 * 60_000;

/** Runs a command, and repeats its lines about skipped tests. */
async function runPart(command) {
  const { code, stdout, stderr } = await run(command, {
    signal: AbortSignal.timeout(PART_TIMEOUT),
  });
  for (const line of new Set(stdout.match(/SKIPPED: .*/g))) console.log(line);
  return { code, output: stdout + stderr };
}

export async function inDeno({ files, flags }, moreFlags = []) {
  const { code, output } = await runPart(
    [
      Deno.execPath(),
      "test",
      "-A",
      "--no-check",
      ...flags,
      ...moreFlags,
      ...files,
    ],
  );
  const summary = output.match(/^(ok|FAILED) \| .*/gm)?.at(-1) ?? "";
  const count = (word) => Number(summary.match(`(\\d+) ${word}`)?.[1] ?? 0);
  const failures = output.match(/^.* \.\.\. FAILED.*/gm) ?? [];
  if (code !== 0) {
    const details = output.slice(Math.max(0, output.indexOf(" ERRORS \n")));
    failures.push(`${failures.pop() ?? "deno test failed"}\n${details}`);
  }
  return { passed: count("passed"), skipped: count("ignored"), failures };
}

/** The process must also end by itself, so a leaked timer or thread shows. */
async function inProcess(runtime, job) {
  const file = join(job.folder, "report.json");
  const main = await bundleTests(
    job,
    `import { writeFileSync } from "node:fs";
    writeFileSync(${JSON.stringify(file)}, JSON.stringify(await runTests()));
    setTimeout(() => {
      console.error("Something keeps the process alive after the tests");
      process.exit(1);
    }, 5000).unref();`,
    "node",
  );
  const { code, output } = await runPart([...RUNTIMES[runtime], main]);
  const report = await Deno.readTextFile(file)
    .then(JSON.parse, () => ({ passed: 0, skipped: 0, failures: [] }));
  if (code !== 0) report.failures.push(`${runtime} exited ${code}\n${output}`);
  return report;
}

export const inBun = (job) => inProcess("bun", job);
export const inNode = (job) => inProcess("node", job);

export async function inWorkerd(job) {
  const main = await bundleTests(
    job,
    // The fake timers see a `process`, and then expect a `require`.
    `globalThis.require = (name) => process.getBuiltinModule(name);
    export default { fetch: async () => Response.json(await runTests()) };`,
  );
  await using worker = await serveWorker(main);
  const signal = AbortSignal.timeout(PART_TIMEOUT);
  const response = await fetch(worker.url, { signal });
  if (!response.ok) throw new Error(await response.text() + worker.log());
  return await response.json();
}
