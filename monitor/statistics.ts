import type { Percentiles } from "./types.ts";

/** The upper bounds of the histogram's buckets, in milliseconds. */
// deno-fmt-ignore
export const BUCKET_BOUNDS: readonly number[] = [
  1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000,
  300_000, 1_800_000, Infinity,
];

const RECENT = 1000;
/** The whole seconds that count for the throughput, besides the current one. */
const WINDOW = 10;

/** Times in constant memory: a histogram of all, and the latest ones exactly. */
export class Durations {
  count = 0;
  sum = 0;
  /** For each bound, how many times were above the previous one and within it. */
  readonly buckets: Float64Array = new Float64Array(BUCKET_BOUNDS.length);
  readonly #recent = new Float64Array(RECENT);

  add(time: number): void {
    let bucket = 0;
    while (time > BUCKET_BOUNDS[bucket]!) bucket++;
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

/** Events a second over the last ten seconds, with no timer. */
export class Throughput {
  readonly #start: number;
  /** A ring with the count of each second. */
  readonly #counts = new Float64Array(WINDOW + 1);
  #second = 0;

  constructor(now: number) {
    this.#start = now;
  }

  add(now: number): void {
    this.#advanceTo(now);
    this.#counts[this.#second % (WINDOW + 1)]!++;
  }

  perSecond(now: number): number {
    this.#advanceTo(now);
    const count = this.#counts.reduce((sum, count) => sum + count);
    const from = Math.max(0, this.#second - WINDOW);
    // Less than a second is too little to scale up from.
    return count / Math.max(1, (now - this.#start) / 1000 - from);
  }

  #advanceTo(now: number): void {
    const second = Math.floor((now - this.#start) / 1000);
    if (second === this.#second) return;
    const first = Math.max(this.#second + 1, second - WINDOW);
    for (let passed = first; passed <= second; passed++) {
      this.#counts[passed % (WINDOW + 1)] = 0;
    }
    this.#second = second;
  }
}
