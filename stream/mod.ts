/**
 * Runs a handler for each item of an array, a generator or a `ReadableStream`,
 * with a concurrency limit and backpressure. One stream can be the source of
 * another.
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
