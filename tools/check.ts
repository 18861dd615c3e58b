// The checks that are not tests: format, lint, types, generated files, API docs
// and packaging.

import config from "../deno.json" with { type: "json" };

const entryPoints = Object.values(config.exports);

const CHECKS = [
  ["fmt", "--check"],
  ["lint"],
  ["check", ...entryPoints, "examples", "tools"],
  ["check", "monitor/dashboard"],
  ["run", "-A", "tools/generate.ts", "--check"],
  ["doc", "--lint", ...entryPoints],
  ["publish", "--dry-run", "--allow-dirty"],
];

for (const args of CHECKS) {
  const { success } = await new Deno.Command(Deno.execPath(), {
    args: ["--quiet", ...args],
  }).spawn().status;
  console.log(`deno ${args[0]}: ${success ? "ok" : "FAILED"}`);
  if (!success) Deno.exitCode = 1;
}
