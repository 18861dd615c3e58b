// Finds the limit that a host does not announce. It decides whether a failure
// means "too many at once", "too many a second" or nothing at all.

import { ConcurrencyLimit } from "./concurrency_limit.ts";
import type { SentRequest } from "./quota.ts";
import { RateLimit, type Run } from "./rate_limit.ts";

/** A request, as the search for a limit needs to know it. */
export interface LoadedRequest extends SentRequest {
  /** How many requests were in flight once it was sent, itself included. */
  readonly load: number;
  /** How many earlier attempts of its call were refused, got a 503 or timed out. */
  readonly failures: number;
}

/** A refusal, a 503 or a timeout. */
export interface Failure {
  /** It is a 429 or a 403, which mostly mean a rate. The others mostly mean load. */
  readonly suggestsRate: boolean;
  /** How long the server asks to wait. */
  readonly wait: number;
}

/** How many of the latest successes are remembered. */
const HISTORY = 48;
const [FIRST_PAUSE, LONGEST_PAUSE] = [100, 30_000];

/** The limits found for one host. Every time is an argument, so it needs no clock. */
export class LimitFinder {
  readonly concurrency: ConcurrencyLimit = new ConcurrencyLimit();
  readonly rate: RateLimit = new RateLimit();
  #sent = 0;
  #failures = 0;
  #successes = 0;
  /** The loads of the latest successes, their mean time, and when the last came. */
  readonly #acceptedLoads: number[] = [];
  #latency = 0;
  #lastSuccess = -Infinity;
  /** Each call's first failure adds one, and successes wear it away. */
  #pressure = 0;
  /** The highest number of a request that has failed. */
  #lastFailed = -1;
  /** The requests up to this number were sent before the last cut. */
  #burstEnd = 0;
  /** Bursts of failures with no success between them. */
  #streak = 0;
  /** Successes with no failure between them. */
  #inARow = 0;
  #lastStart = 0;
  /** The load of the last cut, if few requests had been accepted at it. */
  #rareLoad = 0;
  #triedSpacing = false;
  /** How many failures to pass over, since the host has URLs that always fail. */
  #excuses = 0;
  /** The refusal or the rest with which the present run began. */
  #runStart = { number: 0, time: 0, accepted: 0, waited: 0, wasShut: false };
  /** The run that ended when the pressure began. */
  #firstRun: Run | undefined;

  /** When the next request may start. In a streak they go a pause apart. */
  get nextAt(): number {
    return Math.max(this.rate.nextAt, this.#lastStart + this.pause);
  }

  get pause(): number {
    return this.#streak < 2
      ? 0
      : Math.min(FIRST_PAUSE * 2 ** (this.#streak - 2), LONGEST_PAUSE);
  }

  started({ number, load, sentAt, failures }: LoadedRequest): void {
    this.#sent = number;
    const idle = sentAt - Math.max(this.#lastSuccess, this.rate.nextAt);
    if (load === 1 && idle > 1000 && !this.#streak) {
      this.#startRun(number - 1, sentAt);
    }
    if (!failures) this.#lastStart = sentAt;
    this.rate.started(number > this.#lastFailed + 1, sentAt);
  }

  /** Takes in a success, at which `running` requests hold a slot. */
  succeeded(
    { number, load, sentAt }: LoadedRequest,
    running: number,
    now: number,
  ): void {
    const { concurrency, rate } = this;
    this.#acceptedLoads[this.#successes++ % HISTORY] = Math.min(load, running);
    this.#latency += (Math.max(now - sentAt, 1) - this.#latency) /
      Math.min(this.#successes, 16);
    this.#lastSuccess = now;
    if (number <= this.#burstEnd) return;
    this.#pressure *= 0.85;
    this.#streak = 0;
    this.#inARow++;
    concurrency.succeeded(load, now);
    if (rate.pace > 3 * concurrency.value / this.#latency) {
      rate.stop();
    }
  }

  /** Takes in a failure. It returns how long to pause the host. */
  failed(
    request: LoadedRequest,
    failure: Failure,
    running: number,
    now: number,
  ): number {
    const { number, failures } = request;
    // Requests overtake each other, so the server may have seen either load.
    const load = Math.max(request.load, running);
    const followsFailure = number <= this.#lastFailed + 1;
    this.#lastFailed = Math.max(this.#lastFailed, number);
    this.#failures++;
    if (number < this.#runStart.number) {
      // It was counted as accepted, since its reply was overtaken.
      this.#runStart.accepted--;
      if (this.#firstRun && this.#runStart.waited) this.#firstRun.accepted--;
    }
    const ignored = !failure.wait &&
      this.#isAboutTheUrl(failures, followsFailure, load);
    this.#inARow = 0;
    if (ignored) return 0;
    // Only a call's first failure adds pressure, or dead URLs would keep it up.
    if (!failures) this.#pressure = Math.min(this.#pressure + 1, 5);

    if (number <= this.#burstEnd) {
      if (this.rate.pace === Infinity) this.concurrency.deepenCut(now);
      return 0;
    }
    this.#burstEnd = this.#sent;
    this.#cut(request, failure, load, now);
    this.#runStart.waited += failure.wait;
    this.#streak = followsFailure ? this.#streak + 1 : 1;
    if (this.#streak === 3 && !failure.wait) {
      this.#runStart.wasShut = true;
      this.rate.shut();
    }
    return this.pause;
  }

  /** A URL that fails again while others succeed says nothing about its host. */
  #isAboutTheUrl(
    failures: number,
    followsFailure: boolean,
    load: number,
  ): boolean {
    if (failures >= 3 && this.#inARow >= 3) {
      this.#excuses = Math.min(this.#excuses + 1, 4);
      this.#pressure = 0;
      this.concurrency.forgive();
      return true;
    }
    // Retries are first in the queue. If they made the pauses longer, a few dead
    // URLs could keep every other call from showing that the host is well.
    if (failures && followsFailure) return true;
    if (this.#isRare(load)) return false;
    if (failures) return this.#pressure < 1.2;
    if (this.#excuses < 1) return false;
    this.#excuses--;
    return true;
  }

  #cut(
    request: LoadedRequest,
    { suggestsRate, wait }: Failure,
    load: number,
    now: number,
  ): void {
    const { concurrency, rate } = this;
    const run = this.#runUntil(request);
    const pacing = rate.pace < Infinity;
    // Nothing can be measured until a request gets through. Pauses find out when.
    if (pacing && run.accepted <= 0) return;
    this.#startRun(request.number, request.sentAt);
    if (!pacing && (this.#pressure < 1.2 || !this.#firstRun)) {
      this.#firstRun = run;
    }
    const pressure = this.#pressure > 2.2;
    const lastRareLoad = this.#rareLoad;
    this.#rareLoad = this.#isRare(load) ? load : 0;
    // The speed that is left if the concurrency is cut.
    const speed = (load - 1) / this.#latency;
    const paceIsFaster = rate.proven > speed * 1.05;

    if (pacing) {
      rate.cut(
        run,
        concurrency.value / this.#latency,
        this.#pressure > 3,
        wait,
        now,
      );
      if (load !== lastRareLoad || !this.#rareLoad || paceIsFaster) return;
      rate.stop();
    } else if (this.#successes) {
      // Too many at once cannot be the cause if more than these were accepted.
      const isRate = (load === 1 || this.#timesAccepted(load + 1) >= 3) &&
        this.#pressure > (suggestsRate ? 1.5 : 2.5);
      // A server that allows no burst refuses two requests that come together.
      const mayBeRate = !this.#triedSpacing &&
        (wait
          ? suggestsRate
          : load === concurrency.refusedLevel && (suggestsRate || load < 4));
      if (
        isRate || mayBeRate || paceIsFaster && load === concurrency.refusedLevel
      ) {
        this.#triedSpacing = true;
        const guess = run.wasShut && run.accepted > 0
          ? run.accepted / run.time
          : load / this.#latency * (wait ? 0.5 : 0.7);
        rate.begin(guess, this.#firstRun!, wait, now);
        return concurrency.reopen(Math.max(...this.#acceptedLoads), now);
      }
    }
    concurrency.cut(load, pressure, wait, now);
  }

  #timesAccepted(load: number): number {
    return this.#acceptedLoads.filter((accepted) => accepted >= load).length;
  }

  #isRare(load: number): boolean {
    return load > 1 &&
      this.#timesAccepted(load) <= this.#acceptedLoads.length * 0.15;
  }

  /** Refusals come quickly, so a request still in flight counts as accepted. */
  #runUntil({ number, sentAt }: LoadedRequest): Run {
    const { time, accepted, waited, wasShut } = this.#runStart;
    return {
      accepted: number - this.#failures - accepted,
      time: Math.max(sentAt - time - waited, 1),
      waited,
      wasShut,
    };
  }

  #startRun(number: number, time: number): void {
    const accepted = number - this.#failures;
    this.#runStart = { number, time, accepted, waited: 0, wasShut: false };
  }
}
