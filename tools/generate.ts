// Writes the files that are made from other files. With `--check`, it writes
// nothing, and fails if one of them is out of date.

import { dashboardModule } from "./dashboard.ts";
import { npmManifest } from "./manifest.ts";

const FILES = {
  "monitor/http/dashboard.generated.ts": await dashboardModule(),
  "package.json": npmManifest(),
};

for (const [path, text] of Object.entries(FILES)) {
  if (!Deno.args.includes("--check")) await Deno.writeTextFile(path, text);
  else if (text !== (await Deno.readTextFile(path)).replaceAll("\r\n", "\n")) {
    console.error(`${path} is out of date. Run: deno task generate`);
    Deno.exitCode = 1;
  }
}
