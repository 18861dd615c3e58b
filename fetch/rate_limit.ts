// Finds the rate that a host accepts, and spaces the requests evenly.
//
// At a refusal, the server has nothing left to give. So what it accepted between
// two refusals, divided by the time between them, is its rate. After each one the
// pace starts just below that rate, stays near it, and then rises ever faster.

import type { Cut } from "./concurrency_limit.ts";

/** A stretch of time that ended in a refusal. */
export interface Run {
  accepted: number;
  /** Its length, without the waits that the server asked for. */
  readonly time: number;
  /** Those waits. */
  readonly waited: number;
  /** It began with a while in which nothing got through, as at a window's end. */
  readonly wasShut: boolean;
}

/** The fewest and the most starts that are planned between two refusals. */
const [SHORTEST_CYCLE, LONGEST_CYCLE] = [12, 400];
/** The slowest pace: one request in a minute. */
const SLOWEST = 1 / 60_000;
/** How late a timer may be, and the next starts still make up for it. */
const TIMER_SLACK = 3;

/** The pace of one host. Every time is an argument, so it needs no clock. */
export class RateLimit {
  /** Requests in a millisecond, or `Infinity` while it does not pace. */
  pace = Infinity;
  /** When the next request may start. */
  nextAt = 0;
  /** What the host is thought to accept. */
  #estimate = Infinity;
  /** The rates of the latest runs. */
  #measured: number[] = [];
  /** The length of a cycle, which grows while refusals come where expected. */
  #trust = SHORTEST_CYCLE;
  /** How many starts are planned until the next refusal, and have been made. */
  #cycle = SHORTEST_CYCLE;
  #starts = 0;
  /** The run that led to pacing, which began with the server's whole burst. */
  #firstRun: Run | undefined;

  /** The best rate that the host has lately kept up from one refusal to the next. */
  get proven(): number {
    return Math.max(0, ...this.#measured);
  }

  /** Whether the pace has risen to where a refusal is to be expected. */
  get isProbing(): boolean {
    return this.pace > this.#estimate && this.pace < Infinity;
  }

  /** Whether the last refusal came where it was expected. */
  get isConfirmed(): boolean {
    return this.#trust > SHORTEST_CYCLE;
  }

  /** The share by which a cycle starts below the estimate. */
  get #margin(): number {
    return 0.02 + 1.5 / this.#trust;
  }

  /** Spaces the next request. While `rising`, the pace moves along its cycle. */
  started(rising: boolean, now: number): void {
    if (this.pace === Infinity) return;
    if (rising) this.#starts++;
    const x = 2 * this.#starts / this.#cycle - 1;
    const planned = this.#estimate * Math.exp(this.#margin * (x ** 3 + x) / 2);
    // A slow pace has few starts in which to recover, so it takes larger steps.
    const step = Math.min(0.05 + 1 / this.pace / 2000, 0.5);
    this.pace = Math.min(planned, this.pace * (1 + step));
    this.nextAt = Math.max(this.nextAt, now - TIMER_SLACK) + 1 / this.pace;
  }

  /** Begins to pace at `rate`, after a first `run` at full speed. */
  begin(rate: number, run: Run, wait: number, now: number): void {
    this.#firstRun = run;
    this.#plan(rate, SHORTEST_CYCLE, rate * wait * 4, now);
  }

  /** Starts the cycle again from a `rate` that the host allows, if that is faster. */
  raise(rate: number, now: number): void {
    if (this.pace < Infinity && rate > this.#estimate) {
      this.#plan(rate, this.#trust, this.#cycle, now);
    }
  }

  stop(): void {
    this.pace = Infinity;
    this.nextAt = 0;
  }

  /** Says that the host has shut, after a burst that a cycle must outlast. */
  shut(): void {
    this.#measured = [];
    this.#cycle = Math.max(
      this.#cycle,
      2 * Math.min(this.#firstRun?.accepted ?? 0, LONGEST_CYCLE),
    );
  }

  /** Lowers the pace after a `run`, which the slots kept below `fullSpeed`. */
  cut(
    run: Run,
    fullSpeed: number,
    { underPressure, wait }: Cut,
    now: number,
  ): void {
    const { accepted, time, waited, wasShut } = run;
    const pace = Math.min(this.pace, fullSpeed);
    const measured = accepted / (time + waited);
    const progress = this.#starts / this.#cycle;
    const asPlanned = progress > 0.4 &&
      Math.abs(Math.log(measured / this.#estimate)) < 0.25;
    // Failures that come by chance would cut the pace for ever, but for this floor.
    this.#measured = underPressure ? [] : this.#measured.slice(-5);
    this.#measured.push((accepted - 1) / (time + waited));
    let rate = Math.max(measured, this.proven);
    // What was measured is too low if the server's bucket was ever full. That is
    // likely if the pace had to rise far, or if the server asked for a wait.
    if (progress > 1.5 && !wasShut) rate = Math.max(rate, pace * 0.6);
    if (waited) {
      rate = Math.max(
        rate,
        this.#rateAfterWait(run),
        progress > 0.7 ? pace * 0.72 : 0,
      );
    }
    const ceiling = pace * (waited ? 0.9 : underPressure ? 1 : 1.2);
    rate = Math.min(rate, ceiling);
    const minCycle = Math.max(
      rate * Math.min(wait * (asPlanned ? 40 : 8), 60_000),
      wasShut ? 2 * accepted : 0,
    );
    this.#plan(rate, this.#trust * (asPlanned ? 3 : 1 / 3), minCycle, now);
  }

  /**
   * A wait refills the bucket. Then a run begins as the first one did, and what it
   * gets beyond that one comes from the rate alone. Where the two are too alike to
   * tell, the bucket is taken to fill up in a third of the wait.
   */
  #rateAfterWait({ accepted, time, waited }: Run): number {
    const first = this.#firstRun!;
    const slope = time > 1.2 * first.time
      ? (accepted - first.accepted) / (time - first.time)
      : 0;
    return Math.max(0.95 * slope, accepted / (time + waited / 3));
  }

  /** A refusal that costs a wait must be rare, which is what `minCycle` is for. */
  #plan(rate: number, trust: number, minCycle: number, now: number): void {
    this.#estimate = Math.max(rate, SLOWEST);
    this.#trust = Math.min(Math.max(trust, SHORTEST_CYCLE), LONGEST_CYCLE);
    this.#cycle = Math.max(this.#trust, minCycle);
    this.#starts = 0;
    this.pace = this.#estimate * Math.exp(-this.#margin);
    this.nextAt = now + 1 / this.pace;
  }
}
