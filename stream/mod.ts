/**
 * Runs a handler over an array, a generator or a `ReadableStream`, under a
 * limit and with backpressure. Each stage is the source of the next.
 *
 * ```ts
 * import { flatMap, map } from "@maxgo/dispatch/stream";
 *
 * const lines = ["one fish", "two fish"];
 * const words = flatMap(lines, (line) => line.split(" "), { maxGo: 2 });
 * const loud = map(words, (word) => word.toUpperCase(), { maxGo: 8 });
 * for await (const word of loud) console.log(word); // ONE, FISH, TWO, FISH
 * ```
 *
 * @module
 */

export { chain } from "./chain.ts";
export { DispatchStream } from "./dispatch_stream.ts";
export { flatMap } from "./flat_map.ts";
export { map } from "./map.ts";
export { merge } from "./merge.ts";
export { pipe } from "./pipe.ts";
export type * from "./types.ts";
