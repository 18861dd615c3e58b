/** The whole seconds that count, besides the one that has begun. */
const WINDOW = 10;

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
    this.#turnTo(now);
    this.#counts[this.#second % (WINDOW + 1)]!++;
  }

  perSecond(now: number): number {
    this.#turnTo(now);
    const count = this.#counts.reduce((sum, count) => sum + count);
    const from = Math.max(0, this.#second - WINDOW);
    // Less than a second is too little to scale up from.
    return count / Math.max(1, (now - this.#start) / 1000 - from);
  }

  #turnTo(now: number): void {
    const second = Math.floor((now - this.#start) / 1000);
    if (second === this.#second) return;
    const first = Math.max(this.#second + 1, second - WINDOW);
    for (let passed = first; passed <= second; passed++) {
      this.#counts[passed % (WINDOW + 1)] = 0;
    }
    this.#second = second;
  }
}
