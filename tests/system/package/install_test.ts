// Installs the package outside the checkout, as a user would, and uses it.

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import {
  assert,
  assertEquals,
  assertMatch,
  assertStringIncludes,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import * as esbuild from "esbuild";
import { mustRun, RUNTIMES, tempFolder } from "../../support/commands.ts";
import { ENTRY_POINTS, git, installed } from "./installed.ts";

/** Everything that each entry point exports at run time. None may ever go. */
const EXPORTS = {
  "":
    "ClosedError Dispatch FifoQueue GroupQueue LifoQueue PriorityQueue QueueFullError exponential singleFlight",
  "/queues": "FifoQueue GroupQueue LifoQueue PriorityQueue",
  "/fetch": "limitFetch",
  "/stream": "DispatchStream chain flatMap map merge pipe",
  "/stores": "MemoryStore",
  "/stores/redis": "RedisStore",
  "/stores/cloudflare": "DurableObjectStore LimitsObject",
  "/threads": "ThreadPool leastBusy roundRobin serve",
  "/monitor": "Monitor",
  "/jobs": "Jobs MemoryBroker",
  "/jobs/redis": "ResqueBroker SidekiqBroker",
  "/jobs/cloudflare": "CloudflareBroker consumer",
  "/jobs/cli": "",
};

const PROGRAM = `
import { Dispatch, GroupQueue, type TaskPromise } from "@maxgo/dispatch";
import { map } from "@maxgo/dispatch/stream";
${
  ENTRY_POINTS.map((name, n) => `import * as entry${n} from "${name}";`).join(
    "\n",
  )
}

async function main() {
  await using dispatch = new Dispatch({ maxGo: 2, queue: new GroupQueue({ maxGo: 1 }) });
  const answer: TaskPromise<number> = dispatch.run(({ attempt }) => 41 + attempt);
  // @ts-expect-error: types that had decayed to any would let this pass
  const wrong: Promise<string> = dispatch.run(() => 1);
  const doubled: number[] = [];
  for await (const n of map([1, 2], (n) => n * 2, { dispatch })) doubled.push(n);
  const entries = {${ENTRY_POINTS.map((name, n) => `"${name}": entry${n}`)}};
  const names = Object.entries(entries).map(([name, entry]) =>
    [name.replace("@maxgo/dispatch", ""), Object.keys(entry).sort().join(" ")]
  );
  console.log(JSON.stringify([await answer, await wrong, doubled, Object.fromEntries(names)]));
}
main();
`;

const NO_REQUIRE_OF_MODULES = "--no-experimental-require-module";

/** Compiles the program into the folder `name`. The package's own types are checked too. */
async function compile(name, endings, options) {
  const { run, write } = await installed();
  const files = endings.map((ending) => `${name}.${ending}`);
  for (const file of files) await write(file, PROGRAM);
  const compilerOptions = {
    strict: true,
    target: "ES2022",
    lib: ["ES2022", "DOM"],
    types: [],
    skipDefaultLibCheck: true,
    outDir: name,
    ...options,
  };
  await write(`${name}.json`, JSON.stringify({ files, compilerOptions }));
  await run("node_modules/.bin/tsc", "--project", `${name}.json`);
}

/** The text of each file in a folder, by its path. */
function contentsOf(folder) {
  return Object.fromEntries(
    readdirSync(folder, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => join(entry.parentPath, entry.name))
      .map((path) => [path.slice(folder.length), readFileSync(path, "latin1")]),
  );
}

describe("The npm package", { ignore: !git }, () => {
  it("runs with its types in Node, Deno and Bun, and as CommonJS", async () => {
    const { run } = await installed();
    await compile("node16", ["mts", "cts"], { module: "node16" });
    const outputs = await Promise.all([
      run(...RUNTIMES.node, "node16/node16.mjs"),
      run(...RUNTIMES.node, NO_REQUIRE_OF_MODULES, "node16/node16.cjs"),
      run(...RUNTIMES.deno, "--check", "node16.mts"),
      run(...RUNTIMES.bun, "node16.mts"),
    ]);
    for (const output of outputs) {
      assertEquals(JSON.parse(output), [42, 1, [2, 4], EXPORTS]);
    }
  });

  it("has types for bundlers, for node10 and beside Cloudflare's", async () => {
    const bundler = { module: "esnext", moduleResolution: "bundler" };
    await Promise.all([
      compile("bundler", ["ts"], bundler),
      compile("node10", ["ts"], {
        module: "commonjs",
        moduleResolution: "node10",
      }),
      compile("workers", ["ts"], {
        ...bundler,
        lib: ["ES2022"],
        types: ["@cloudflare/workers-types"],
      }),
    ]);
  });

  it("is one copy for require and import, wherever require can load a module", async () => {
    const { project, run } = await installed();
    await esbuild.build({
      entryPoints: [join(project, "both_formats.cjs")],
      outfile: join(project, "bundled.js"),
      bundle: true,
    });
    await esbuild.stop();
    for (
      const [sameAsImport, ...command] of [
        [true, ...RUNTIMES.node, "both_formats.cjs"],
        [true, ...RUNTIMES.deno, "both_formats.cjs"],
        [true, ...RUNTIMES.bun, "both_formats.cjs"],
        [true, ...RUNTIMES.node, "bundled.js"],
        [false, ...RUNTIMES.node, NO_REQUIRE_OF_MODULES, "both_formats.cjs"],
      ]
    ) {
      assertEquals(
        JSON.parse(await run(...command)),
        { sameAsImport, sharedByEntryPoints: true },
        command.join(" "),
      );
    }
  });

  it("passes publint and Are the Types Wrong", async () => {
    const { run, tarball } = await installed();
    await Promise.all([
      run("node_modules/.bin/publint", "--strict", tarball),
      run("node_modules/.bin/attw", "--no-definitely-typed", tarball),
    ]);
  });

  it("works in Jest, in node and jsdom, with real and fake timers", async () => {
    const { run } = await installed();
    await run(
      "node_modules/.bin/jest",
      "--runInBand",
      "--cacheDirectory=.jest",
    );
  });

  it("works in Vitest, in node and jsdom, with real and fake timers", async () => {
    const { run } = await installed();
    await run("node_modules/.bin/vitest", "run");
  });

  it("runs the worker command through npx, and by its path", async () => {
    const { run, folder } = await installed();
    for (
      const command of [
        ["npx", "--no", "@maxgo/dispatch"],
        ["node", join(folder, "dist/jobs/cli/mod.js")],
      ]
    ) {
      assertStringIncludes(
        await run(...command, "worker_jobs.js"),
        "The job ran",
      );
    }
  });

  it("serves a monitor on plain Node, with the program from its docs", async () => {
    const { project, folder, write } = await installed();
    const page = readFileSync(join(folder, "docs/monitor.md"), "utf8");
    await write(
      "server.js",
      page.match(/### On Node[^]*?```ts.*\n([^]*?)```/)[1],
    );
    await using server = new Deno.Command("node", {
      args: ["server.js"],
      cwd: project,
      env: { PORT: "0", TOKEN: "s3cret", NO_COLOR: "1" },
      stdout: "piped",
    }).spawn();
    let port;
    for await (
      const text of server.stdout.pipeThrough(new TextDecoderStream())
    ) {
      if ((port = text.match(/port: (\d+)/)?.[1])) break;
    }
    const ask = async (path, init) => {
      const response = await fetch(`http://127.0.0.1:${port}${path}`, init);
      return `${response.status} ${await response.text()}`;
    };
    const headers = { authorization: "Bearer s3cret" };
    const patch = (body) =>
      ask("/dispatches/crawl", { method: "PATCH", headers, body });
    assertMatch(await ask("/"), /^200 .*<title>Dispatch monitor/);
    assertMatch(await ask("/metrics"), /^401/);
    assertMatch(await patch('{"maxGo":10}'), /^200 .*"maxGo":10/);
    assertMatch(await patch("{}".padEnd(70_000)), /^413/);
  });

  it("has every file that its README links to", async () => {
    const { folder } = await installed();
    const readme = readFileSync(join(folder, "README.md"), "utf8");
    const links = [
      ...readme.matchAll(/(?:\]\(|src(?:set)?=")([^)":#]+)[)"#]/g),
    ];
    assert(links.length > 0);
    assertEquals(
      links.map(([, path]) => path).filter((path) =>
        !existsSync(join(folder, path))
      ),
      [],
    );
  });

  it("installs the same files from a git+file: URL", async () => {
    const { repository, folder } = await installed();
    await using other = await tempFolder();
    await Deno.writeTextFile(join(other.path, "package.json"), "{}");
    await mustRun(
      ["npm", "install", "--no-audit", `git+file://${repository}`],
      { cwd: other.path },
    );
    assertEquals(
      contentsOf(join(other.path, "node_modules/@maxgo/dispatch")),
      contentsOf(folder),
    );
  });
});
