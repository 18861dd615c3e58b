// All that is known of one host: the quotas that it announces, and the limits
// that were found. Every time is an argument, so this runs in simulated time too.

import { LimitFinder, type LoadedRequest } from "./limit_finder.ts";
import { Quota } from "./quota.ts";
import type { RateHeaders } from "./rate_headers.ts";

/** The head of a response. */
export interface Reply extends RateHeaders {
  status: number;
}

/** What a reply, or the lack of one, means for its call and its host. */
export interface Verdict {
  /** The server turned the request away without acting on it. */
  refused: boolean;
  /** It was refused, got a 503 or timed out. */
  overloaded: boolean;
  /** How long the host is to be paused. It may be beyond `maxPause`. */
  pause: number;
  /** The least that the call should wait before its next attempt. */
  wait: number;
}

/** No server has more quotas than this, unless it makes up names. */
const MAX_QUOTAS = 16;

function isRefusal({ status, retryAfter, quotas }: Reply): boolean {
  const asksToWait = retryAfter !== undefined;
  return status === 429 || status === 529 || status === 503 && asksToWait ||
    status === 403 &&
      (asksToWait || quotas.some(({ remaining }) => remaining < 1));
}

/** Decides when the next request to one host may start. */
export class HostLimits {
  /** How many requests hold a slot. */
  running = 0;
  readonly #finder: LimitFinder | undefined;
  readonly #maxPause: number;
  readonly #quotas = new Map<string, Quota>();
  #sent = 0;
  /** The requests that have had no reply yet, oldest first. */
  readonly #unanswered: LoadedRequest[] = [];
  #ceiling = Infinity;
  /** The latest `Date` of a reply, and when that came. */
  #newest = { date: 0, at: 0 };

  constructor(adaptive: boolean, maxPause: number) {
    this.#finder = adaptive ? new LimitFinder() : undefined;
    this.#maxPause = maxPause;
  }

  /** Requests in a millisecond, or `Infinity` if they are not spaced. */
  get pace(): number {
    return this.#finder?.rate.pace ?? Infinity;
  }

  /** Whether several requests in a row have failed, and none has got through since. */
  get isShut(): boolean {
    return !!this.#finder?.isShut;
  }

  /** How many requests may hold a slot, given the most that the user allows. */
  maxGo(ceiling: number, now: number): number {
    this.#ceiling = ceiling;
    const concurrency = this.#finder?.concurrency;
    concurrency?.update(this.running, ceiling, now);
    return Math.min(concurrency?.value ?? ceiling, ceiling);
  }

  /**
   * When the next request may start, unless a reply comes first. While every slot
   * is taken, it is when time alone adds more, which may be `Infinity`.
   */
  nextStart(now: number): number {
    if (this.running >= this.maxGo(this.#ceiling, now)) {
      return this.#finder?.concurrency.risesAt ?? Infinity;
    }
    let time = this.#finder?.nextAt ?? 0;
    for (const quota of this.#quotas.values()) {
      time = Math.max(time, quota.fitsAt(this.#unanswered, this.#maxPause));
    }
    return time;
  }

  /** Counts a request. Then call `replied` or `lost` once, and `released` once. */
  start(failures: number, now: number): LoadedRequest {
    const request = {
      number: ++this.#sent,
      sentAt: now,
      load: ++this.running,
      failures,
    };
    this.#unanswered.push(request);
    this.#finder?.started(request);
    return request;
  }

  /** Takes in the head of a response. */
  replied(request: LoadedRequest, reply: Reply, now: number): Verdict {
    this.#unanswered.splice(this.#unanswered.indexOf(request), 1);
    const { status } = reply;
    const refused = isRefusal(reply);
    const overloaded = refused || status === 503;
    const announced = this.#isFromCache(request, reply, now)
      ? []
      : reply.quotas;
    for (const [name, quota] of this.#quotas) {
      if (announced.some((figures) => figures.name === name)) continue;
      if (quota.expiredAt(request.sentAt)) this.#quotas.delete(name);
      else if (status >= 500) quota.chargeUnanswered();
    }

    let explained = false;
    let untilReset = 0;
    for (const figures of announced) {
      if (!this.#quotas.has(figures.name) && this.#quotas.size < MAX_QUOTAS) {
        this.#quotas.set(figures.name, new Quota(figures));
      }
      const quota = this.#quotas.get(figures.name);
      quota?.read(figures, request, refused, this.#sent, now);
      if (!refused || !figures.reset || !quota?.exhausted) continue;
      explained = true;
      if (!figures.refills) untilReset = Math.max(untilReset, figures.reset);
    }

    // On a success, `Retry-After` says when to poll, and is not about the host.
    const wait = (status >= 400 ? reply.retryAfter : undefined) ?? untilReset;
    let pause = wait;
    if (!overloaded) {
      if (status < 500) this.#finder?.succeeded(request, this.running, now);
    } else if (!explained) {
      pause = Math.max(
        wait,
        this.#failed(request, status !== 503 && status !== 529, wait, now),
      );
    }
    return { refused, overloaded, pause, wait: this.#waitAfter(wait) };
  }

  /** Takes in a request that ended without a reply. */
  lost(request: LoadedRequest, timedOut: boolean, now: number): Verdict {
    this.#unanswered.splice(this.#unanswered.indexOf(request), 1);
    for (const quota of this.#quotas.values()) quota.chargeUnanswered();
    const pause = timedOut ? this.#failed(request, false, 0, now) : 0;
    return {
      refused: false,
      overloaded: timedOut,
      pause,
      wait: this.#waitAfter(0),
    };
  }

  released(): void {
    this.running--;
  }

  /**
   * A call that failed comes back after the others have had a turn, so that no one
   * call spends its retries on finding out when the host is open. The pauses that
   * we choose double, so it sits out the next one too.
   */
  #waitAfter(asked: number): number {
    const chosen = Math.min((this.#finder?.pause ?? 0) * 1.5, this.#maxPause);
    return Math.max(asked && asked + 10, chosen);
  }

  #failed(
    request: LoadedRequest,
    suggestsRate: boolean,
    wait: number,
    now: number,
  ): number {
    const maxPause = this.#maxPause;
    const failure = { suggestsRate, wait: Math.min(wait, maxPause) };
    const pause = this.#finder?.failed(request, failure, this.running, now);
    return Math.min(pause ?? 0, maxPause);
  }

  /** A browser's cache adds no `Age`, but repeats a `Date` that is too old. */
  #isFromCache(
    { sentAt }: LoadedRequest,
    { date }: Reply,
    now: number,
  ): boolean {
    if (date === undefined) return false;
    // One wrong date must not silence a host for long.
    if (date >= this.#newest.date || now - this.#newest.at > 60_000) {
      this.#newest = { date, at: now };
    }
    return this.#newest.date - date > now - sentAt + 2000;
  }
}
