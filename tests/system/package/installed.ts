// Packs the checkout once, and installs it in a copy of `project/`, as a user would.

import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import config from "../../../deno.json" with { type: "json" };
import { mustRun, ROOT } from "../../support/commands.ts";
import { findProgram } from "../../support/programs.ts";

export const git = findProgram("git");

/** What a user imports, for each entry point. */
export const ENTRY_POINTS = Object.keys(config.exports)
  .map((path) => config.name + path.slice(1));

/** Copies the files of the checkout, committed or not, into a new repository. */
async function copyCheckout(folder) {
  const listed = await mustRun([
    git,
    "ls-files",
    "-z",
    "-co",
    "--exclude-standard",
  ]);
  for (const file of listed.split("\0")) {
    if (file && existsSync(join(ROOT, file))) {
      cpSync(join(ROOT, file), join(folder, file));
    }
  }
  const author = ["-c", "user.name=Test", "-c", "user.email=test@example.com"];
  for (
    const args of [["init"], ["add", "."], [...author, "commit", "-m", "Copy"]]
  ) {
    await mustRun([git, ...args], { cwd: folder });
  }
}

async function install() {
  const root = await Deno.makeTempDir({ prefix: "dispatch-" });
  addEventListener("unload", () => Deno.removeSync(root, { recursive: true }));
  const repository = join(root, "repository");
  const project = join(root, "project");
  const tarball = join(repository, `maxgo-dispatch-${config.version}.tgz`);
  await copyCheckout(repository);
  await mustRun(["npm", "pack"], { cwd: repository });

  cpSync(join(import.meta.dirname, "project"), project, { recursive: true });
  const run = (...command) =>
    mustRun(command, { cwd: project, signal: AbortSignal.timeout(180_000) });
  const write = (file, text) => Deno.writeTextFile(join(project, file), text);
  await write("entry_points.json", JSON.stringify(ENTRY_POINTS));
  await run("npm", "install", "--prefer-offline", tarball);
  const folder = join(project, "node_modules", config.name);
  return { repository, project, tarball, folder, run, write };
}

let installation;

/** `folder` is the installed package. `run` and `write` act in the project. */
export function installed() {
  return installation ??= install();
}
