// Finds the limit that a host does not announce. It decides whether a failure
// means "too many at once", "too many a second", or nothing about the host.
//
// Its numbers were tuned in `tests/system/fetch/simulation.ts`.

import { ChanceFailures } from "./chance_failures.ts";
import { ConcurrencyLimit, INITIAL } from "./concurrency_limit.ts";
import type { SentRequest } from "./quota.ts";
import { RateLimit, type Run } from "./rate_limit.ts";

/** A request, as the search for a limit needs to know it. */
export interface LoadedRequest extends SentRequest {
  /** How many requests held a slot once it was sent, itself included. */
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
/** The pressure of two failures within about ten requests, and of four. */
const [LOW_PRESSURE, HIGH_PRESSURE] = [1.35, 2.8];
/** So many retries that all fail, while no other call does, are those of dead URLs. */
const DEAD_RETRIES = 8;
/** So many failed bursts in a row mean that a window is spent, or the host is down. */
const SHUT_STREAK = 3;
const [FIRST_PAUSE, LONGEST_PAUSE] = [100, 30_000];

/** The limits found for one host. Every time is an argument, so it needs no clock. */
export class LimitFinder {
  readonly concurrency: ConcurrencyLimit = new ConcurrencyLimit();
  readonly rate: RateLimit = new RateLimit();
  /** Whether requests in a row have failed, and none has got through since. */
  isShut = false;
  readonly #chance = new ChanceFailures();
  #sent = 0;
  #failures = 0;
  #successes = 0;
  /** The loads of the latest successes, their mean time, and when the last came. */
  readonly #acceptedLoads: number[] = [];
  #latency = 0;
  #lastSuccess = -Infinity;
  /** Each call's first failure adds one, and each accepted request takes a share. */
  #pressure = 0;
  /** The highest number of a request that has failed. */
  #lastFailed = -1;
  /** The requests up to this number were sent before the last cut. */
  #burstEnd = 0;
  /** How many bursts have failed with no success between them. */
  #streak = 0;
  /** When a call was last sent for the first time. */
  #lastFirstAttempt = 0;
  /** How many failures to pass over, since the host has URLs that always fail. */
  #excuses = 0;
  /** How many retries have got a bare 503 or timed out, with no untried call among them. */
  #failedRetries = 0;
  /** The load of the last cut, if few requests had been accepted at it. */
  #lastRareLoad = 0;
  #triedPacing = false;
  /** The failure or the rest with which the present run began. */
  #runStart = { number: 0, time: 0, accepted: 0, waited: 0, wasShut: false };
  /** The run that ended when the pressure began. */
  #firstRun: Run | undefined;

  /** The first success, or the first since the host was last shut. */
  #opened: { time: number; successes: number } | undefined;

  /** The pause that the present streak calls for. */
  get pause(): number {
    if (this.#streak < 2) return 0;
    return Math.min(FIRST_PAUSE * 2 ** (this.#streak - 2), LONGEST_PAUSE);
  }

  /** When the next request may start. In a streak, they go a pause apart. */
  get nextAt(): number {
    return Math.max(this.rate.nextAt, this.#lastFirstAttempt + this.pause);
  }

  started({ number, load, sentAt, failures }: LoadedRequest): void {
    this.#sent = number;
    // A time with nothing to send would make the host's rate look lower.
    const idle = sentAt - Math.max(this.#lastSuccess, this.rate.nextAt);
    if (load === 1 && idle > 1000 && !this.#streak) {
      this.#startRun(number - 1, sentAt);
      // A pace that was never confirmed may come from a moment's trouble.
      if (idle > 5000 && !this.rate.isConfirmed) this.rate.stop();
    }
    if (!failures) this.#lastFirstAttempt = sentAt;
    this.rate.started(number > this.#lastFailed + 1, sentAt);
  }

  /** Takes in a success, at which `running` requests hold a slot. */
  succeeded(
    { number, load, sentAt, failures }: LoadedRequest,
    running: number,
    now: number,
  ): void {
    const { concurrency, rate } = this;
    this.#chance.succeeded();
    // If even the first requests all failed, our load was not the cause.
    if (!this.#successes && this.#failures >= number - 1 && number > INITIAL) {
      concurrency.reopen(INITIAL, now);
      this.#pressure = 0;
    }
    this.#acceptedLoads[this.#successes++ % HISTORY] = Math.min(load, running);
    this.#latency += (Math.max(now - sentAt, 1) - this.#latency) /
      Math.min(this.#successes, 16);
    this.#lastSuccess = now;
    if (failures) this.#failedRetries = 0;
    if (number <= this.#burstEnd) return;
    if (!this.#opened || this.#streak >= SHUT_STREAK) {
      this.#raisePaceAtOpening(sentAt, now);
    }
    this.#streak = 0;
    this.isShut = false;
    concurrency.succeeded(load, now);
    // The pace has risen so far that it no longer holds anything back.
    if (rate.pace > 3 * concurrency.value / this.#latency) rate.stop();
  }

  /** Takes in a failure. It returns how long to pause the host. */
  failed(
    request: LoadedRequest,
    failure: Failure,
    running: number,
    now: number,
  ): number {
    if (!failure.wait && this.#isByChance(now)) return 0;
    const { number, failures } = request;
    // Requests overtake each other, so the server may have seen either load.
    const load = Math.max(request.load, running);
    // Refusals come quickly, so a request still in flight counts as accepted.
    const accepted = Math.max(number - this.#lastFailed - 1, 0);
    this.#lastFailed = Math.max(this.#lastFailed, number);
    this.#pressure *= 0.85 ** accepted;
    if (!accepted) this.isShut = true;
    if (this.#isFromDeadUrls(request, failure, accepted, now)) return 0;
    const pacing = this.rate.pace < Infinity;
    // While the concurrency rises freely, every load is a new one.
    const risesFreely = !pacing && !this.concurrency.refusedLevel;
    // Only a failure that is not expected needs an excuse.
    const expected = failure.wait > 0 ||
      this.#isRare(load) && !(failures && risesFreely) ||
      accepted > 0 &&
        (this.rate.isProbing ||
          pacing && failures > (failure.suggestsRate ? 1 : 2));
    if (!failure.wait && this.#isAboutTheUrl(failures, accepted, expected)) {
      return 0;
    }

    this.#countFailure(number);
    if (!failures) this.#pressure = Math.min(this.#pressure + 1, 5);
    // Only an untried call can tell a host in trouble from a few dead URLs. And a
    // 503 may come by chance: if the pace is the cause, more will follow.
    const mayBeChance = pacing && !failure.suggestsRate &&
      this.#pressure < 2.2;
    if (!expected && (failures || mayBeChance)) return 0;
    if (number <= this.#burstEnd) {
      if (!pacing) this.concurrency.deepenCut(now);
      return 0;
    }

    this.#burstEnd = this.#sent;
    this.#cut(request, failure, load, now);
    this.#runStart.waited += failure.wait;
    // Beside as many requests as it ever took, a failure is no sign of trouble.
    this.#streak = accepted || this.#isRare(load) ? 1 : this.#streak + 1;
    if (this.#streak === SHUT_STREAK && !failure.wait) {
      this.#runStart.wasShut = true;
      this.rate.shut();
    }
    return this.pause;
  }

  /**
   * A cut near the end of a window measures mostly the time that the host was shut.
   * What it took from one opening to the next is a better measure. The pace starts
   * a fifth below that, since the first window may have been under way already.
   */
  #raisePaceAtOpening(time: number, now: number): void {
    const last = this.#opened;
    const successes = this.#successes;
    this.#opened = { time, successes };
    if (!last) return;
    const rate = (successes - last.successes) / (time - last.time);
    this.rate.raise(0.8 * rate, now);
  }

  /** Once failures prove to come by chance, the cuts for them are undone. */
  #isByChance(now: number): boolean {
    const wasKnown = this.#chance.share > 0;
    this.#chance.failed(now);
    if (!this.#chance.share) return false;
    if (!wasKnown) this.#undoCuts(now);
    return true;
  }

  #undoCuts(now: number): void {
    this.rate.stop();
    this.concurrency.reopen(INITIAL, now);
    this.#pressure = 0;
  }

  /**
   * Many dead URLs in a row look like an outage. If their retries go on failing
   * once another call has got through, it was none, and its cuts are undone.
   */
  #isFromDeadUrls(
    { failures }: LoadedRequest,
    { suggestsRate, wait }: Failure,
    acceptedBefore: number,
    now: number,
  ): boolean {
    if (!failures || suggestsRate || wait) this.#failedRetries = 0;
    else this.#failedRetries++;
    if (this.#failedRetries <= DEAD_RETRIES) return false;
    if (acceptedBefore && this.rate.pace < Infinity) this.#undoCuts(now);
    return true;
  }

  /** A URL that fails again while others succeed says nothing about its host. */
  #isAboutTheUrl(
    failures: number,
    acceptedBefore: number,
    expected: boolean,
  ): boolean {
    if (failures >= 3 && acceptedBefore >= 3) {
      this.#excuses = Math.min(this.#excuses + 1, 4);
      this.#pressure = 0;
      this.concurrency.forgive();
      return true;
    }
    if (expected) return false;
    if (failures) return this.#pressure < LOW_PRESSURE;
    if (this.#excuses < 1) return false;
    this.#excuses--;
    return true;
  }

  #countFailure(number: number): void {
    this.#failures++;
    if (number >= this.#runStart.number) return;
    // It was counted as accepted, since its reply was overtaken.
    this.#runStart.accepted--;
    if (this.#firstRun && this.#runStart.waited) this.#firstRun.accepted--;
  }

  /** Lowers the concurrency or the rate, and may change from one to the other. */
  #cut(
    request: LoadedRequest,
    failure: Failure,
    load: number,
    now: number,
  ): void {
    const { concurrency, rate } = this;
    const { wait } = failure;
    const run = this.#runUntil(request);
    const pacing = rate.pace < Infinity;
    // Nothing can be measured until a request gets through. Pauses find out when.
    if (pacing && run.accepted <= 0) return;
    this.#startRun(request.number, request.sentAt);
    if (!pacing && (this.#pressure < LOW_PRESSURE || !this.#firstRun)) {
      this.#firstRun = run;
    }
    const isRare = this.#isRare(load);
    const cut = {
      underPressure: this.#pressure > HIGH_PRESSURE,
      loadWorks: !isRare && !wait,
      wait,
    };
    const sameRareLoad = load === this.#lastRareLoad && isRare;
    this.#lastRareLoad = isRare ? load : 0;
    const paceIsFaster = rate.proven > 1.05 * (load - 1) / this.#latency;

    if (pacing) {
      rate.cut(
        run,
        concurrency.value / this.#latency,
        cut,
        now,
      );
      if (!sameRareLoad || paceIsFaster) return;
      rate.stop();
    } else if (
      this.#successes && this.#pointsToRate(failure, load, paceIsFaster)
    ) {
      this.#triedPacing = true;
      if (wait) this.#lastRareLoad = 0;
      const guess = run.wasShut && run.accepted > 0
        ? run.accepted / run.time
        : 0.75 * load / this.#latency;
      rate.begin(guess, this.#firstRun!, wait, now);
      return concurrency.reopen(Math.max(...this.#acceptedLoads), now);
    }
    concurrency.cut(
      load,
      cut,
      now,
    );
  }

  #pointsToRate(
    { suggestsRate, wait }: Failure,
    load: number,
    paceIsFaster: boolean,
  ): boolean {
    // Too many at once cannot be the cause if more than these were accepted.
    const moreWereAccepted = load === 1 ||
      this.#timesAccepted(suggestsRate ? load + 1 : load * 1.3) >= 3;
    if (
      moreWereAccepted &&
      this.#pressure > (suggestsRate ? LOW_PRESSURE : HIGH_PRESSURE)
    ) return true;
    const sameLoad = load === this.concurrency.refusedLevel;
    if (this.#triedPacing) return sameLoad && paceIsFaster;
    // A server that allows no burst refuses any two requests that come together,
    // which looks like a low concurrency limit. Pacing once tells them apart.
    return wait ? suggestsRate : sameLoad && (suggestsRate || load < 3);
  }

  #timesAccepted(load: number): number {
    return this.#acceptedLoads.filter((accepted) => accepted >= load).length;
  }

  /** Whether few requests were accepted at so high a load. */
  #isRare(load: number): boolean {
    return load > 1 &&
      this.#timesAccepted(load) <= this.#acceptedLoads.length * 0.15;
  }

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
