// Builds what the runtimes load: the import map, and bundles of the tests.

import { basename, join } from "node:path";
import { pathToFileURL } from "node:url";
import { bundle, filesIn, ROOT } from "../support/commands.ts";

const urlOf = (path) => pathToFileURL(join(ROOT, path)).href;

/** Writes the imports of `deno.json`, with `tests/std` in place of `@std`. */
export async function writeImportMap(folder) {
  const config = JSON.parse(await Deno.readTextFile(join(ROOT, "deno.json")));
  const imports = {
    ...config.imports,
    "@std/assert": urlOf("tests/std/assert.ts"),
    "@std/async": urlOf("tests/std/async.ts"),
    "@std/testing": undefined,
    "@std/testing/bdd": urlOf("tests/std/bdd.ts"),
    "@std/testing/mock": urlOf("tests/std/mock.ts"),
    "@std/testing/time": urlOf("tests/std/time.ts"),
  };
  const path = join(folder, "import_map.json");
  await Deno.writeTextFile(path, JSON.stringify({ imports }));
  // Deno records the map's packages in the lock file, so it gets a copy.
  const lock = join(folder, "deno.lock");
  await Deno.copyFile(join(ROOT, "deno.lock"), lock);
  return [`--import-map=${path}`, `--lock=${lock}`];
}

/**
 * Bundles test files into `main.js`, which ends with the code in `main`. Each
 * script in a `workers` folder beside them becomes `workers/NAME.js`.
 */
export async function bundleTests(job, main, platform) {
  const { files, folder, flags, serverUrl } = job;
  const entry = join(folder, "entry.js");
  await Deno.writeTextFile(
    entry,
    // The tests load late, as workerd allows no timer at module scope.
    `import { runTests as runLoaded } from "${
      urlOf("tests/runner/collect.ts")
    }";
    async function runTests() {
      globalThis.FETCH_SERVER_URL = ${JSON.stringify(serverUrl)};
      ${files.map((file) => `await import("${urlOf(file)}");`).join("\n")}
      return await runLoaded();
    }
    ${main}`,
  );
  await Deno.writeTextFile(join(folder, "package.json"), `{"type":"module"}`);
  const workers = filesIn("tests").filter((path) => {
    const [owner, script] = path.split("workers/");
    return script?.endsWith(".ts") && !script.endsWith("_test.ts") &&
      files.some((file) => file === owner + basename(file));
  });
  for (const worker of workers) {
    const output = join(folder, "workers", `${basename(worker, ".ts")}.js`);
    await bundle(worker, output, { platform, flags });
  }
  return await bundle(entry, join(folder, "main.js"), { platform, flags });
}
