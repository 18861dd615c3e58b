// Fills in the fields of `package.json` that follow from `deno.json`.

import config from "../deno.json" with { type: "json" };
import manifest from "../package.json" with { type: "json" };

/** Returns the text of `package.json`. */
export function npmManifest(): string {
  const exports: Record<string, Record<string, string>> = {};
  const node10Types: Record<string, string[]> = {};
  for (const [name, source] of Object.entries(config.exports)) {
    const path = source.slice("./".length, -".ts".length);
    // TypeScript finds the declarations beside each file.
    exports[name] = {
      // Where `require` can load a module, it gets the same copy as `import`:
      // in Node from 20.19, in Bun, and in bundlers.
      "module-sync": `./dist/${path}.js`,
      bun: `./dist/${path}.js`,
      module: `./dist/${path}.js`,
      require: `./dist/cjs/${path}.js`,
      default: `./dist/${path}.js`,
    };
    if (name !== ".") node10Types[name.slice(2)] = [`./dist/cjs/${path}.d.ts`];
  }
  const fields = {
    ...manifest,
    version: config.version,
    exports,
    typesVersions: { "*": node10Types },
  };
  return `${JSON.stringify(fields, null, 2)}\n`;
}
