import type { Percentiles } from "./types.ts";

/** The upper bounds of the histogram's buckets, in milliseconds. */
// deno-fmt-ignore
export const BOUNDS: readonly number[] = [
  1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000,
  300_000, 1_800_000, Infinity,
];

const RECENT = 1000;

/** Times in constant memory: a histogram of all, and the latest ones exactly. */
export class Durations {
  count = 0;
  sum = 0;
  /** For each bound, how many times were above the previous one and within it. */
  readonly buckets: Float64Array = new Float64Array(BOUNDS.length);
  readonly #recent = new Float64Array(RECENT);

  add(time: number): void {
    let bucket = 0;
    while (time > BOUNDS[bucket]!) bucket++;
    this.buckets[bucket]!++;
    this.#recent[this.count++ % RECENT] = time;
    this.sum += time;
  }

  /** The nearest-rank percentiles of the latest times, if there are any. */
  percentiles(): Percentiles | undefined {
    if (this.count === 0) return undefined;
    const sorted = this.#recent.slice(0, Math.min(this.count, RECENT)).sort();
    const at = (percent: number) =>
      sorted[Math.ceil(sorted.length * percent / 100) - 1]!;
    return { p50: at(50), p90: at(90), p99: at(99) };
  }
}
