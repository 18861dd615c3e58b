// Forces a garbage collection, on Deno, Bun and Node.

import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

export function collect() {
  if (globalThis.Bun) return globalThis.Bun.gc(true);
  setFlagsFromString("--expose-gc");
  runInNewContext("gc")();
}
