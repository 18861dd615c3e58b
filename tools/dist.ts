// Builds `dist/`, the JavaScript and type declarations that npm installs: ES
// modules at its top, and the same files as CommonJS in `dist/cjs/`.
// npm runs it through the `prepare` script, for `npm pack` and for Git URLs.

import { existsSync, readdirSync } from "node:fs";
import { dirname } from "node:path";
import * as esbuild from "esbuild";
import manifest from "../package.json" with { type: "json" };

async function run(program: string, ...args: string[]): Promise<void> {
  const command = new Deno.Command(program, { args, stderr: "inherit" });
  const { code } = await command.output();
  if (code !== 0) Deno.exit(code);
}

async function write(path: string, text: string): Promise<void> {
  await Deno.mkdir(dirname(path), { recursive: true });
  await Deno.writeTextFile(path, text);
}

async function buildModules(): Promise<void> {
  const tarball = "dist/package.tgz";
  const flags = ["--quiet", "--allow-dirty", "--no-source-maps"];
  await Deno.mkdir("dist");
  await run(Deno.execPath(), "pack", ...flags, `--output=${tarball}`);
  await run("tar", "-xzf", tarball, "--strip-components=1", "-C", "dist");
  for (const file of ["package.tgz", "package.json", "README.md", "LICENSE"]) {
    await Deno.remove(`dist/${file}`);
  }
}

/** A project whose `lib` is ES2022 has no `Disposable`, unless a file asks for it. */
function withDisposable(text: string): string {
  return /Disposable|Symbol\.(dispose|asyncDispose)/.test(text)
    ? `/// <reference lib="esnext.disposable" />\n${text}`
    : text;
}

/** File by file, with no bundling, so that entry points share each module's state. */
async function toCommonJs(source: string, file: string): Promise<string> {
  const isCommand = Object.values(manifest.bin).includes(`dist/${file}`);
  const { code } = await esbuild.transform(source, {
    format: "cjs",
    platform: "node",
    banner: '"use strict";',
    sourcefile: file,
    // The command only uses `import.meta` to see that it is not being required.
    logOverride: { "empty-import-meta": isCommand ? "silent" : "error" },
  });
  return code;
}

if (existsSync("dist")) await Deno.remove("dist", { recursive: true });
await buildModules();
for (const path of readdirSync("dist", { recursive: true, encoding: "utf8" })) {
  const file = path.replaceAll("\\", "/");
  if (!/\.(js|d\.ts)$/.test(file)) continue;
  // Without this, a file that exports nothing would not count as a module.
  const text = `${await Deno.readTextFile(`dist/${file}`)}\nexport {};\n`;
  if (file.endsWith(".js")) {
    await write(`dist/cjs/${file}`, await toCommonJs(text, file));
  } else {
    await write(`dist/${file}`, withDisposable(text));
    await write(`dist/cjs/${file}`, withDisposable(text));
  }
}
await esbuild.stop();
await write("dist/cjs/package.json", '{ "type": "commonjs" }\n');
for (const command of Object.values(manifest.bin)) {
  const text = await Deno.readTextFile(command);
  await write(command, `#!/usr/bin/env node\n${text}`);
}
