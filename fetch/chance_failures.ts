// Some hosts fail a share of their requests whatever the load. Slowing down does
// not help there, and a search for their limit would go on slowing down for ever.

/** How many stretches are compared: a real limit slows a host down only once. */
const STRETCHES = 3;
/** How many failures make one stretch. */
const STRETCH = 5;
/** The shares of failures that may be chance. Fewer do no harm, more are an outage. */
const [LEAST_SHARE, MOST_SHARE] = [0.05, 0.45];
/** How much slower each stretch must be than the one before. */
const SLOWDOWN = 1.2;
/** The logarithm of the odds at which failures are too many to be chance. */
const PROOF = 9;

interface Mark {
  /** How many replies had come by this failure, and when it came. */
  readonly replies: number;
  readonly time: number;
}

/**
 * Notices when a host's failures go on although its requests have slowed down.
 * From then on it takes that share of failures for chance, until there are clearly
 * more. Every time is an argument, so it needs no clock.
 */
export class ChanceFailures {
  /** The share of requests that fail by chance, or 0 if none is known. */
  share = 0;
  #replies = 0;
  #marks: Mark[] = [];
  /** It doubles each time that a limit was taken for chance. */
  #stretch = STRETCH;
  /** The evidence that a higher share fails now: a cumulative sum test. */
  #evidence = 0;
  #since = 0;

  succeeded(): void {
    this.#replies++;
    if (!this.share) return;
    const weight = Math.log((1 - this.#higherShare) / (1 - this.share));
    this.#evidence = Math.max(this.#evidence + weight, 0);
  }

  /** Takes in a failure that named no wait, and may set or clear `share`. */
  failed(now: number): void {
    this.#replies++;
    if (!this.share) return this.#compareStretches(now);
    this.#evidence += Math.log(this.#higherShare / this.share);
    if (this.#evidence < PROOF) return;
    this.share = 0;
    const wasMistake = this.#replies - this.#since < 100;
    this.#stretch = wasMistake ? Math.min(2 * this.#stretch, 32) : STRETCH;
  }

  get #higherShare(): number {
    return Math.min(2 * this.share + 0.15, 0.8);
  }

  #compareStretches(time: number): void {
    const stretch = this.#stretch;
    const failures = STRETCHES * stretch;
    const marks = this.#marks = this.#marks.slice(-failures);
    if (marks.push({ replies: this.#replies, time }) <= failures) return;
    let lastGap = 0;
    for (let start = 0; start < failures; start += stretch) {
      const [from, to] = [marks[start]!, marks[start + stretch]!];
      const replies = to.replies - from.replies;
      const [share, gap] = [stretch / replies, (to.time - from.time) / replies];
      if (share < LEAST_SHARE || share > MOST_SHARE) return;
      if (gap < SLOWDOWN * lastGap) return;
      lastGap = gap;
    }
    this.share = failures / (this.#replies - marks[0]!.replies);
    this.#marks = [];
    this.#evidence = 0;
    this.#since = this.#replies;
  }
}
