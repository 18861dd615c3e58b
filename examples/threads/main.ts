// Counts the primes below five million, on one thread and then on every core.
//
//   deno run --allow-read examples/threads/main.ts

import { ThreadPool } from "@maxgo/dispatch/threads";
import type { Range } from "./worker.ts";

const LIMIT = 5_000_000;
const STEP = 100_000;

await using pool = new ThreadPool<Range, number>(
  () => new Worker(new URL("./worker.ts", import.meta.url), { type: "module" }),
);

for (const size of new Set([1, pool.size])) {
  pool.size = size;
  const start = performance.now();
  const counts: Promise<number>[] = [];
  for (let from = 0; from < LIMIT; from += STEP) {
    // High ranges take longest. They go first, so that the threads end together.
    counts.push(pool.run({ from, to: from + STEP }, { key: -from }));
  }
  const primes = (await Promise.all(counts)).reduce((sum, n) => sum + n);
  const time = Math.round(performance.now() - start);
  console.log(`size ${size}: ${primes} primes in ${time} ms`);
}
console.table(pool.stats());
