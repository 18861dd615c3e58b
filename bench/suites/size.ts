// What the core adds to a bundle.

import { gzipSync } from "node:zlib";
import * as esbuild from "esbuild";
import { ROOT } from "../../tests/support/commands.ts";
import { printTable, whole } from "../harness.ts";

export const cases = [];

const IMPORTS = {
  "Dispatch": `export { Dispatch } from "./mod.ts"`,
  "All of the main entry point": `export * from "./mod.ts"`,
  "limitFetch": `export { limitFetch } from "./fetch/mod.ts"`,
};

export default async function () {
  const rows = [];
  for (const [name, contents] of Object.entries(IMPORTS)) {
    const { outputFiles: [output], metafile } = await esbuild.build({
      stdin: { contents, resolveDir: ROOT },
      absWorkingDir: ROOT,
      bundle: true,
      format: "esm",
      minify: true,
      metafile: true,
      write: false,
    });
    const folders = Object.keys(metafile.inputs).flatMap((path) =>
      path.match(/^\w+\//) ?? []
    );
    rows.push([
      name,
      whole(output.contents.length),
      whole(gzipSync(output.contents, { level: 9 }).length),
      [...new Set(folders)].sort().join(" "),
    ]);
  }
  await esbuild.stop();
  printTable("Bytes in a bundle", [
    ["Import", "Minified", "Gzipped", "From"],
    ...rows,
  ]);
}
