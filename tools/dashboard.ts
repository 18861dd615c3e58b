// Turns `monitor/dashboard/` into one page, in a module that the monitor imports.
// So users need no build step and no file access.

import { createHash } from "node:crypto";
import * as esbuild from "esbuild";

const FOLDER = "monitor/dashboard";

/** Bundles a script or a style sheet with all that it imports. */
async function bundle(file: string): Promise<string> {
  const { outputFiles, warnings } = await esbuild.build({
    entryPoints: [`${FOLDER}/${file}`],
    bundle: true,
    format: "esm",
    target: "es2022",
    loader: { ".svg": "dataurl" },
    minify: true,
    write: false,
  });
  if (warnings.length) throw new Error(`${file} has warnings`);
  return outputFiles[0]!.text.trim();
}

function hashSource(text: string): string {
  return `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
}

/** Returns the text of `monitor/http/dashboard.generated.ts`. */
export async function dashboardModule(): Promise<string> {
  const read = async (file: string) =>
    (await Deno.readTextFile(`${FOLDER}/${file}`)).replace(/\s+/g, " ").trim();
  const [script, style] = [await bundle("main.ts"), await bundle("style.css")];
  await esbuild.stop();
  const icon = encodeURIComponent(await read("icon.svg"));
  const inlined = {
    'href="icon.svg"': `href="data:image/svg+xml,${icon}"`,
    '<link rel="stylesheet" href="style.css">': `<style>${style}</style>`,
    ' src="main.ts">': `>${script}`,
  };
  let html = await read("index.html");
  for (const [link, content] of Object.entries(inlined)) {
    if (!html.includes(link)) throw new Error(`index.html lacks ${link}`);
    html = html.replace(link, () => content);
  }
  const policy = [
    "default-src 'none'",
    `script-src ${hashSource(script)}`,
    `style-src ${hashSource(style)}`,
    "connect-src 'self'",
    "img-src data:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    // The browser itself then refuses to parse any string as markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ];
  return `// Generated from ${FOLDER}/ by \`deno task generate\`. Do not edit.
// deno-fmt-ignore-file

/** The dashboard's content security policy. */
export const POLICY: string = ${JSON.stringify(policy.join("; "))};

/** The dashboard, with its script and style. */
export const HTML: string = ${JSON.stringify(html)};
`;
}
