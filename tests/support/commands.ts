// Runs programs and builds bundles, for the runner and the tests on Deno.

import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import * as esbuild from "esbuild";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** The command that runs a JavaScript file, for each server runtime. */
export const RUNTIMES = {
  deno: [Deno.execPath(), "run", "-A"],
  bun: ["npx", "-y", "bun@1.5.0"],
  node: ["node"],
};

/** Runs a command to its end, and gives `{ code, stdout, stderr }`. */
export async function run([program, ...args], options = {}) {
  const { code, stdout, stderr } = await new Deno.Command(program, {
    args,
    cwd: ROOT,
    stdin: "null",
    ...options,
    env: { NO_COLOR: "1", ...options.env },
  }).output();
  const decoder = new TextDecoder();
  return {
    code,
    stdout: decoder.decode(stdout),
    stderr: decoder.decode(stderr),
  };
}

/** Runs a command that must succeed, and gives its output. */
export async function mustRun(command, options) {
  const { code, stdout, stderr } = await run(command, options);
  if (code === 0) return stdout;
  throw new Error(`${command.join(" ")} exited ${code}\n${stdout}${stderr}`);
}

/** Makes a folder outside the checkout, which `await using` removes. */
export async function tempFolder() {
  const path = await Deno.makeTempDir({ prefix: "dispatch-" });
  return {
    path,
    [Symbol.asyncDispose]: () => Deno.remove(path, { recursive: true }),
  };
}

/**
 * Bundles a module into one file that every runtime can load. `platform` is
 * "browser", or "node" for packages that use Node's modules.
 */
export async function bundle(entry, output, options = {}) {
  const { platform = "browser", flags = [] } = options;
  const source = await mustRun([
    Deno.execPath(),
    "bundle",
    "--quiet",
    "--external=cloudflare:workers",
    `--platform=${platform === "node" ? "deno" : platform}`,
    ...flags,
    entry,
  ]);
  // Node 20 cannot parse `using`, and `deno bundle` leaves it in.
  const { code } = await esbuild.transform(source, { target: "es2023" });
  await esbuild.stop();
  await Deno.mkdir(dirname(output), { recursive: true });
  await Deno.writeTextFile(output, code);
  return output;
}

/** Lists the files below a folder of the checkout, as paths from its root. */
export function filesIn(folder) {
  const entries = [...Deno.readDirSync(join(ROOT, folder))];
  return entries.flatMap(({ name, isDirectory }) =>
    isDirectory ? filesIn(`${folder}/${name}`) : [`${folder}/${name}`]
  ).sort();
}
