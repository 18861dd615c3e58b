// What the cases share. Each runs in a process of its own.

import process from "node:process";

export const input = JSON.parse(process.argv.at(-1));

/** Prints the figures of a case, for the harness. */
export function report(figures) {
  console.log(JSON.stringify(figures));
}

/** Fails the case if its work was not all done. */
export function expect(actual, expected) {
  if (actual !== expected) throw new Error(`Got ${actual}, not ${expected}`);
}

/** The same random numbers, from 0 to 1, for every contender. */
export function randoms(length, seed = 1) {
  return Array.from(
    { length },
    () => (seed = seed * 48271 % 2147483647) / 2147483647,
  );
}

/** The bytes in use after a full collection. */
export function heapUsed() {
  gc();
  gc();
  return process.memoryUsage().heapUsed;
}

/**
 * Calls `measure`, which gives a time, to warm the code up, and then `count`
 * times more. It gives the median of those.
 */
export async function warmMedian(measure, count = 5) {
  const times = [];
  for (let round = -2; round < count; round++) {
    await new Promise((resolve) => setTimeout(resolve, 0));
    const time = await measure();
    if (round >= 0) times.push(time);
  }
  return times.sort((a, b) => a - b)[count >> 1];
}

/** How many milliseconds `work` takes. */
export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}
