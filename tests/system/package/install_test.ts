// Installs the package outside the checkout, as a user would, and uses it.

import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import config from "../../../deno.json" with { type: "json" };
import manifest from "../../../package.json" with { type: "json" };
import { mustRun, ROOT, RUNTIMES, tempFolder } from "../../support/commands.ts";
import { findProgram } from "../../support/programs.ts";

const git = findProgram("git");

/** Everything that each entry point exports at run time. None may ever go. */
const EXPORTS = {
  "":
    "ClosedError Dispatch FifoQueue GroupQueue LifoQueue PriorityQueue QueueFullError exponential",
  "/queues": "FifoQueue GroupQueue LifoQueue PriorityQueue",
  "/stream": "DispatchStream chain flatMap map merge pipe",
  "/threads": "ThreadPool leastBusy roundRobin serve",
  "/monitor": "Monitor",
  "/jobs": "Jobs MemoryBroker",
  "/jobs/redis": "ResqueBroker SidekiqBroker",
  "/jobs/cloudflare": "CloudflareBroker consumer",
};

const PROGRAM = `
import { Dispatch, GroupQueue, type TaskPromise } from "@maxgo/dispatch";
import { map } from "@maxgo/dispatch/stream";
import "@maxgo/dispatch/jobs/cli";
${
  Object.keys(EXPORTS).map((path, n) =>
    `import * as entry${n} from "@maxgo/dispatch${path}";`
  ).join("\n")
}

const dispatch = new Dispatch({ maxGo: 2, queue: new GroupQueue({ maxGo: 1 }) });
const answer: TaskPromise<number> = dispatch.run(({ attempt }) => 41 + attempt);
// @ts-expect-error: types that had decayed to any would let this pass
const wrong: Promise<string> = dispatch.run(() => 1);
const doubled: number[] = [];
for await (const n of map([1, 2], (n) => n * 2, { dispatch })) doubled.push(n);
const entries = [${Object.keys(EXPORTS).map((_, n) => `entry${n}`)}];
const names = entries.map((entry) => Object.keys(entry).sort().join(" "));
console.log(JSON.stringify([await answer, await wrong, doubled, names]));
`;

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
    if (!file || !existsSync(join(ROOT, file))) continue;
    await Deno.mkdir(dirname(join(folder, file)), { recursive: true });
    await Deno.copyFile(join(ROOT, file), join(folder, file));
  }
  const author = ["-c", "user.name=Test", "-c", "user.email=test@example.com"];
  for (
    const args of [["init"], ["add", "."], [...author, "commit", "-m", "Copy"]]
  ) {
    await mustRun([git, ...args], { cwd: folder });
  }
}

const SOURCES = {
  async "npm pack"(cwd) {
    await mustRun(["npm", "pack"], { cwd });
    return join(cwd, `maxgo-dispatch-${manifest.version}.tgz`);
  },
  "a git+file: URL": (folder) => `git+file://${folder}`,
};

describe("The package", () => {
  it("has the same version and entry points for JSR and npm", () => {
    const built = (path, ending) =>
      path.replace(/^\.(.*)\.ts$/, `./dist$1${ending}`);
    assertEquals(manifest.version, config.version);
    assertEquals(
      Object.keys(config.exports),
      [...Object.keys(EXPORTS), "/jobs/cli"].map((path) => `.${path}`),
    );
    assertEquals(
      Object.entries(manifest.exports),
      Object.entries(config.exports).map(([name, path]) => [
        name,
        { types: built(path, ".d.ts"), default: built(path, ".js") },
      ]),
    );
  });

  for (const [name, sourceOf] of Object.entries(SOURCES)) {
    it(
      `installs from ${name}, and runs with its types`,
      { ignore: !git },
      async () => {
        await using repository = await tempFolder();
        await using project = await tempFolder();
        const inProject = (...command) =>
          mustRun(command, { cwd: project.path });
        await copyCheckout(repository.path);
        await Deno.writeTextFile(
          join(project.path, "package.json"),
          `{"type":"module"}`,
        );
        await Deno.writeTextFile(join(project.path, "main.ts"), PROGRAM);
        await inProject(
          "npm",
          "install",
          await sourceOf(repository.path),
          "typescript@5.9.3",
        );

        const tsc =
          "npx tsc --strict --module nodenext --target esnext --outDir built main.ts";
        await inProject(...tsc.split(" "));
        const outputs = [
          await inProject(...RUNTIMES.node, "built/main.js"),
          await inProject(...RUNTIMES.deno, "--check", "main.ts"),
          await inProject(...RUNTIMES.bun, "main.ts"),
        ];
        for (const output of outputs) {
          assertEquals(JSON.parse(output), [
            42,
            1,
            [2, 4],
            Object.values(EXPORTS),
          ]);
        }
      },
    );
  }
});
