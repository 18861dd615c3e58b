// Runs or checks every code block of the docs, and follows their links.

import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { Dispatch } from "@maxgo/dispatch";
import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import config from "../../../deno.json" with { type: "json" };
import { writeImportMap } from "../../runner/build.ts";
import { filesIn, mustRun, ROOT, tempFolder } from "../../support/commands.ts";
import { findProgram } from "../../support/programs.ts";

const PAGES = [
  "README.md",
  ...filesIn("docs").filter((file) => file.endsWith(".md")),
];
const FENCE = /^( *)```(.*)\n([^]*?)^\1```$/gm;
const deno = Deno.execPath();
const read = (page) => Deno.readTextFileSync(join(ROOT, page));

const blocks = PAGES.flatMap((page) =>
  [...read(page).matchAll(FENCE)].map(({ 2: kind, 3: code, index, input }) => (
    { kind, code, place: `${page}:${input.slice(0, index).split("\n").length}` }
  ))
);

async function withFile(name, code, use) {
  await using folder = await tempFolder();
  await Deno.writeTextFile(join(folder.path, name), code);
  return await use(join(folder.path, name), folder.path);
}

/** A `// →` comment gives the output of its line, and the program must agree. */
async function runProgram(code) {
  const output = await withFile("block.ts", code, async (file, folder) => {
    const flags = ["--config=deno.json", ...await writeImportMap(folder)];
    return await mustRun([deno, "run", "-A", "--deny-net", ...flags, file], {
      signal: AbortSignal.timeout(60_000),
    });
  });
  let rest = output;
  for (const [, expected] of code.matchAll(/\/\/ → (.*)/g)) {
    assertStringIncludes(rest, expected);
    rest = rest.slice(rest.indexOf(expected) + expected.length);
  }
}

async function checkSyntax(code) {
  await withFile(
    "block.mjs",
    code,
    (file) => mustRun(["node", "--check", file]),
  );
}

async function checkShell(code) {
  await mustRun(["bash", "-n", "-c", code]);
  for (const [, task] of code.matchAll(/deno task (\w+)/g)) {
    assert(task in config.tasks, `There is no task ${task}`);
  }
}

/** The import map of a page must lead to the files of the npm package. */
function checkImportMap(html) {
  const { imports } = JSON.parse(html.match(/"importmap">([^<]*)/)[1]);
  for (const [name, url] of Object.entries(imports)) {
    const source = config.exports[name.replace(config.name, ".")];
    const file = join("/node_modules", config.name, "dist", source);
    assertEquals(url, file.replace(/\.ts$/, ".js"));
  }
}

/** Type-checks the `ts` blocks that `filter` accepts, each after `header`. */
async function checkTypes(filter, header = "") {
  await using folder = await tempFolder();
  const files = [];
  for (const { kind, code, place } of blocks) {
    if (!kind.startsWith("ts") || !filter(code)) continue;
    files.push(join(folder.path, `${place.replace(/\W/g, "_")}.ts`));
    await Deno.writeTextFile(files.at(-1), header + code);
  }
  await mustRun([deno, "check", "--config=deno.json", ...files]);
}

const usesDom = (code) => /\bdocument\./.test(code);
const DOM_TYPES =
  '/// <reference lib="dom" />\n/// <reference lib="dom.iterable" />\n';

const CHECKS = {
  ts: runProgram,
  js: checkSyntax,
  html: checkImportMap,
  sh: checkShell,
  json: (code) => JSON.parse(code),
  // JSON with comments and trailing commas is an expression of JavaScript.
  jsonc: (code) => new Function(`return (${code}\n)`)(),
  ruby: (code) => mustRun(["ruby", "-c", "-e", code]),
};

const checks = [];
let outcomes;

/** Like `it`, but the first such test to run does the work of all, on every core. */
function itInParallel(name, { ignore = false }, check) {
  const index = ignore ? -1 : checks.push(check) - 1;
  it(name, { ignore }, async () => {
    await using cores = new Dispatch(navigator.hardwareConcurrency);
    outcomes ??= await Promise.allSettled(checks.map((fn) => cores.run(fn)));
    if (outcomes[index].status === "rejected") throw outcomes[index].reason;
  });
}

describe("The docs", () => {
  itInParallel("have TypeScript blocks whose types check", {}, async () => {
    await checkTypes((code) => !usesDom(code));
    // Separately, because these types would apply to every block in the same check.
    await checkTypes(usesDom, DOM_TYPES);
  });

  itInParallel(
    "have examples in the source that check and run",
    {},
    async () => {
      const sources = config.publish.include.filter((path) =>
        !/^[A-Z]|\.json$/.test(path)
      );
      await mustRun([deno, "test", "-A", "--deny-net", "--doc", ...sources]);
    },
  );

  for (const { kind, code, place } of blocks) {
    if (kind === "text" || kind === "ts no-run") continue;
    const ignore = kind === "ruby" && !findProgram("sidekiq");
    itInParallel(
      `have a working ${kind} block at ${place}`,
      { ignore },
      async () => {
        assert(kind in CHECKS, `Nothing checks a block marked "${kind}"`);
        await CHECKS[kind](code);
      },
    );
  }

  it("link only to files and headings that exist", () => {
    const slug = (heading) =>
      heading.toLowerCase().replace(/[^\w -]/g, "").trim().replaceAll(" ", "-");
    const broken = PAGES.flatMap((page) =>
      [
        ...read(page).replace(FENCE, "").matchAll(
          /(?:\]\(|src(?:set)?=")([^)":]+)[)"]/g,
        ),
      ]
        .filter(([, link]) => {
          const [path, anchor] = link.split("#");
          const target = path ? join(dirname(page), path) : page;
          if (!existsSync(join(ROOT, target))) return true;
          return anchor &&
            !read(target).match(/^#+ .*/gm).map(slug).includes(anchor);
        })
        .map(([, link]) => `${page}: ${link}`)
    );
    assertEquals(broken, []);
  });
});
