// Keeps a quota that a server announces.
//
// Replies arrive in any order, so the newest reply need not have the newest
// figures. But a reply is surely outdated once a request that was sent after it
// arrived has been answered. One of the other replies is the server's last
// word. So the lowest of those, less the requests in flight, is safe to spend.

import type { QuotaFigures } from "./rate_headers.ts";

/** A request, as a quota needs to know it. */
export interface SentRequest {
  /** 1, 2, 3, … in the order of sending to its host. */
  readonly number: number;
  readonly sentAt: number;
}

/** The figures of one reply. */
interface Reading {
  remaining: number;
  readonly sentAt: number;
  readonly receivedAt: number;
  readonly resetAt: number;
  /** How many requests had been sent when it arrived. */
  readonly sentBefore: number;
}

/** The wait before trying an exhausted quota that names no reset. */
const DEFAULT_RESET = 1000;
/** Enough tokens for most calls. */
const AMPLE_TOKENS = 20_000;
/** The most that a reset is too late: it is rounded up, and `Date` is rounded down. */
const ROUNDING = 2000;
/** A request has surely been counted by the time that one sent so much later is. */
const LONGEST_TRIP = 10_000;
/** How long after a reset an overdue reply is still waited for. */
const REPLY_GRACE = 2000;

/**
 * Finds when a fixed window ends. Resets are rounded up to seconds, so of all
 * the replies of one window, the one with the earliest reset is the most exact.
 */
class WindowEnd {
  time = Infinity;
  /** A request that was sent before this may belong to the previous window. */
  #since = -Infinity;
  #replies = 0;
  #highest = -Infinity;
  #lowest = Infinity;

  add({ remaining, sentAt, receivedAt, resetAt }: Reading): void {
    if (receivedAt >= this.time) this.#restart(this.time);
    if (sentAt < this.#since) return;
    this.time = Math.min(this.time, resetAt);
    this.#highest = Math.max(this.#highest, remaining);
    this.#lowest = Math.min(this.#lowest, remaining);
    // Within one window, no two replies have the same number remaining.
    if (++this.#replies > this.#highest - this.#lowest + 1) {
      this.#restart(receivedAt);
    }
  }

  /** The best that is known of when the window of a reading ends. */
  of({ sentAt, receivedAt, resetAt }: Reading): number {
    // An end that rounding cannot explain is that of another, sliding window.
    const earliest = resetAt - (receivedAt - sentAt) - ROUNDING;
    return this.time < earliest ? resetAt : Math.min(resetAt, this.time);
  }

  #restart(since: number): void {
    this.#since = since;
    this.#replies = 0;
    this.time = this.#lowest = Infinity;
    this.#highest = -Infinity;
  }
}

/** Estimates how many tokens a call takes, from how the quota falls. */
class TokenCost {
  mean = 0;
  /** About the most that a recent call took. */
  peak = 0;
  #calls = 0;
  #last: SentRequest & { remaining: number } | undefined;

  add(figures: QuotaFigures, request: SentRequest, refused: boolean): void {
    const { remaining, limit = remaining, reset } = figures;
    // If the quota is low, the refused call needed more than was left.
    if (refused && remaining < limit / 4) {
      this.peak = Math.max(this.peak, remaining * 1.5);
    }
    const last = this.#last;
    const calls = request.number - (last?.number ?? 0);
    if (calls <= 0) return;
    this.#last = { number: request.number, sentAt: request.sentAt, remaining };
    let taken = limit - remaining;
    if (last) {
      const refill = figures.refills && reset
        ? taken / reset * (request.sentAt - last.sentAt)
        : 0;
      // Nothing refills while the quota is full, before the first of these calls.
      const first = Math.min(limit, last.remaining + refill / calls);
      taken = first + refill * (1 - 1 / calls) - remaining;
    } else if (remaining >= AMPLE_TOKENS) {
      // Others may have taken most of it, and only a second call can show that.
      taken = Math.min(taken, remaining);
    }
    // The first figure may include what others took, so it soon counts for little.
    const kept = this.#calls < 1 ? 0.5 : 0.95 ** calls;
    this.#calls = last ? this.#calls * kept + calls : 0.1;
    this.mean += (taken / calls - this.mean) * (last ? calls / this.#calls : 1);
    this.peak = Math.max(this.peak * kept, taken / calls);
  }
}

/** One quota of one host. Every time is an argument, so it needs no clock. */
export class Quota {
  #figures: QuotaFigures;
  /** The replies that may be the server's last word. */
  #readings: Reading[] = [];
  readonly #windowEnd = new WindowEnd();
  readonly #tokens = new TokenCost();
  /** Calls' worth left unspent, since refusals showed that others spend too. */
  #reserve = 0;
  /** The best that is known of how long a charge lasts. */
  #longestReset = 0;

  constructor(figures: QuotaFigures) {
    this.#figures = figures;
  }

  /** Takes in the figures of a reply. `sent` requests have been sent so far. */
  read(
    figures: QuotaFigures,
    request: SentRequest,
    refused: boolean,
    sent: number,
    now: number,
  ): void {
    this.#figures = figures;
    this.#longestReset = Math.max(this.#longestReset, figures.reset ?? 0);
    const reading = {
      remaining: figures.remaining,
      sentAt: request.sentAt,
      receivedAt: now,
      resetAt: now + (figures.reset ?? DEFAULT_RESET),
      sentBefore: sent,
    };
    this.#readings = this.#readings
      .filter(({ sentBefore }) => sentBefore >= request.number);
    this.#readings.push(reading);
    if (!figures.refills) this.#windowEnd.add(reading);
    if (figures.countsTokens) this.#tokens.add(figures, request, refused);
    if (!refused) this.#reserve *= 0.995;
    else if (figures.refills && this.exhausted) this.#reserve++;
  }

  /** Whether the latest reply left too little for a call. */
  get exhausted(): boolean {
    const { remaining, countsTokens } = this.#figures;
    return remaining < (countsTokens ? 2 * this.#tokens.peak || 1 : 1);
  }

  /** Counts a request that ended without figures, but may have been charged. */
  chargeUnanswered(): void {
    for (const reading of this.#readings) reading.remaining -= this.#cost;
  }

  /** Whether all that is known of it was out of date at `time`. */
  expiredAt(time: number): boolean {
    return this.#readings.every(({ resetAt }) => resetAt <= time);
  }

  /**
   * When one more request fits beside the `unanswered` ones, which are in the order
   * of sending. No reply holds requests back for longer than `maxWait`.
   */
  fitsAt(unanswered: readonly SentRequest[], maxWait: number): number {
    const inFlight = this.#uncounted(unanswered);
    let time = 0;
    for (const reading of this.#readings) {
      let fitsAt = this.#figures.refills
        ? this.#refilledAt(reading, inFlight)
        : this.#resetAt(reading, inFlight);
      if (!inFlight) fitsAt = Math.min(fitsAt, reading.receivedAt + maxWait);
      else if (fitsAt === Infinity) {
        fitsAt = this.#overdueAt(reading, unanswered.at(-1)!);
      }
      time = Math.max(time, fitsAt);
    }
    return time;
  }

  /** How many of these requests may be missing from the readings. */
  #uncounted(unanswered: readonly SentRequest[]): number {
    // A server may charge tokens only when its reply is complete.
    if (this.#figures.countsTokens) return unanswered.length;
    const since = Math.min(...this.#readings.map(({ sentAt }) => sentAt)) -
      LONGEST_TRIP;
    const first = unanswered.findIndex(({ sentAt }) => sentAt >= since);
    return first < 0 ? 0 : unanswered.length - first;
  }

  /**
   * The reply that would tell more may never come, as with a long poll. So one more
   * request goes when the charge of the `last` has expired, and then ever more rarely.
   */
  #overdueAt({ receivedAt, resetAt }: Reading, last: SentRequest): number {
    const wait = Math.max(this.#longestReset, last.sentAt - receivedAt);
    return Math.max(resetAt, last.sentAt + wait) + REPLY_GRACE;
  }

  get #cost(): number {
    return this.#figures.countsTokens ? Math.max(this.#tokens.mean, 1) : 1;
  }

  /** The quota rises in a straight line, from the reading to its limit. */
  #refilledAt(reading: Reading, inFlight: number): number {
    const { remaining, receivedAt, resetAt } = reading;
    const limit = this.#figures.limit!;
    const cost = this.#cost;
    const needed = inFlight * cost + Math.max(cost, this.#tokens.peak) +
      Math.min(this.#reserve * cost, limit / 2);
    if (needed <= remaining) return 0;
    if (needed > limit) return inFlight ? Infinity : resetAt;
    return receivedAt +
      (resetAt - receivedAt) * (needed - remaining) / (limit - remaining);
  }

  /**
   * The same headers serve for fixed windows, sliding windows and buckets. So a
   * reset is trusted for one request only, whose reply tells the rest.
   */
  #resetAt(reading: Reading, inFlight: number): number {
    const { remaining, receivedAt } = reading;
    const spare = Math.floor(remaining / this.#cost) - inFlight;
    if (spare > 1) return 0;
    const end = this.#windowEnd.of(reading);
    if (spare < 1) return inFlight ? Infinity : end;
    // A small bucket would overflow while we wait for a reset in whole seconds.
    // Sent a moment late, the last request shows the refill without a refusal.
    const { limit = Infinity } = this.#figures;
    const left = end - receivedAt;
    return left > 5000
      ? 0
      : receivedAt + Math.min(left / Math.max(limit - 1, 2), 250);
  }
}
