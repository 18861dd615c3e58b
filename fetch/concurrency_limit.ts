// Finds how many requests at once a host accepts.

/** How many requests at once a host starts with. */
export const INITIAL = 4;
/** Until the first refusal, a limit that stays full doubles in this time. */
const DOUBLING_TIME = 500;
/** The fewest and the most successes between probes. A failed one is a refusal. */
const [MIN_PATIENCE, MAX_PATIENCE] = [8, 400];
/** A host with slow calls is probed after this time, with fewer successes. */
const PROBE_TIME = 120_000;

/** What is known of a failure that lowers a limit. */
export interface Cut {
  /** Many requests have failed lately. */
  readonly underPressure: boolean;
  /** Requests are usually accepted at its load. */
  readonly loadWorks: boolean;
  /** How long the server asks to wait. */
  readonly wait: number;
}

/** The concurrency of one host. Every time is an argument, so it needs no clock. */
export class ConcurrencyLimit {
  value = INITIAL;
  /** The level that was last refused: 0 while it rises freely. */
  refusedLevel = 0;
  /** The levels of the latest failures, where most requests had succeeded. */
  #workingLevels: number[] = [];
  /** How many successes it takes to try one more. */
  #patience = 0;
  /** How many there have been since the last change, and when that was. */
  #successes = 0;
  #changedAt = 0;
  /** No probe comes before this time. */
  #probeAt = 0;
  /** The lowest that the present burst of refusals may take it. */
  #floor = 1;
  /** Since when every slot has been taken. */
  #fullSince = Infinity;

  /** When time alone will raise it. */
  get risesAt(): number {
    return this.refusedLevel ? Infinity : this.#fullSince + DOUBLING_TIME;
  }

  /** Learns how many slots are taken, and lets time raise it up to `ceiling`. */
  update(running: number, ceiling: number, now: number): void {
    if (now >= this.risesAt) this.value *= 2;
    this.value = Math.min(this.value, Math.max(ceiling, INITIAL));
    const full = running >= this.value && this.value < ceiling;
    this.#fullSince = full ? Math.min(this.#fullSince, now) : Infinity;
  }

  /** Counts the success of a request that was one of `load` in flight. */
  succeeded(load: number, now: number): void {
    // A limit that is not in use has not been put to the test.
    if (load * 2 < this.value) return;
    if (this.refusedLevel) {
      const overdue = now - this.#changedAt > PROBE_TIME;
      const enough =
        ++this.#successes >= (overdue ? this.value : this.#patience);
      if (!enough || now < this.#probeAt) return;
      // The level that was refused has held, so the next may come sooner.
      if (this.value >= this.refusedLevel) this.#patience /= 3;
    }
    this.#set(this.value + 1, now);
  }

  /** Lowers it for the first failure of a burst, at a `load` of requests. */
  cut(
    load: number,
    { underPressure, loadWorks, wait }: Cut,
    now: number,
  ): void {
    const level = Math.min(load, this.value);
    if (underPressure) this.#workingLevels = [];
    // If two cuts have not helped, the failures come by chance.
    const byChance = loadWorks && level <= Math.max(...this.#workingLevels) - 2;
    this.#workingLevels = [
      ...this.#workingLevels.slice(-7),
      loadWorks ? level : 0,
    ];
    // Refusals at one level are a real limit, which is worth probing less often.
    if (level === this.refusedLevel) this.#patience *= 4;
    else this.#patience *= level > this.refusedLevel ? 1.5 : 0.25;
    this.#patience = byChance
      ? 0
      : Math.min(Math.max(this.#patience, MIN_PATIENCE), MAX_PATIENCE);
    // A probe that costs a wait must be rare, however quick the calls are.
    this.#probeAt = now + Math.min(wait * this.#patience / 2, PROBE_TIME);
    this.refusedLevel = level;
    this.#floor = Math.ceil(level / 2);
    this.#set(byChance ? this.value : Math.max(level - 1, 1), now);
  }

  /** Takes one more failure of the same burst into the cut. */
  deepenCut(now: number): void {
    if (this.value <= this.#floor) return;
    this.refusedLevel = this.value;
    this.#set(this.value - 1, now);
  }

  /** Probes soon, since the failures have proved to be those of a URL. */
  forgive(): void {
    this.#patience = Math.min(this.#patience, MIN_PATIENCE);
  }

  /** Returns to a `level`, and rises freely again: the rate may be the cause. */
  reopen(level: number, now: number): void {
    this.refusedLevel = 0;
    this.#workingLevels = [];
    this.#set(Math.max(this.value, level), now);
  }

  #set(value: number, now: number): void {
    this.value = value;
    this.#successes = 0;
    this.#changedAt = now;
  }
}
