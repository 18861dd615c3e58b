// One call of a limited fetch: its attempts, and the decision after each.

import type { Task } from "../core/types.ts";
import type { FetchArguments } from "./arguments.ts";
import { Exchange } from "./exchange.ts";
import type { Verdict } from "./host_limits.ts";
import { readRateHeaders } from "./rate_headers.ts";
import { cloneSafely, discard } from "./response.ts";
import { isRetryable, retryWait } from "./retry_rule.ts";
import type { HostThrottle, Ticket } from "./throttle.ts";
import type { FetchLike, LimitFetchOptions } from "./types.ts";

/** What all the calls of one limited fetch share. */
export interface CallSettings {
  readonly throttle: HostThrottle;
  readonly retry: number;
  readonly shouldRetry: LimitFetchOptions["shouldRetry"];
  readonly idleTimeout: number;
  readonly maxPause: number;
}

/** Runs the attempts of one call, and settles the caller's promise. */
export class Call implements Ticket {
  readonly group: string;
  /** The caller's promise. It resolves at the headers, before the task ends. */
  readonly response: Promise<Response>;
  reject!: (error: unknown) => void;
  /** The wait before the next attempt, if the last one asked for another. */
  retryWait: number | undefined;
  #resolve!: (response: Response) => void;
  readonly #args: FetchArguments;
  readonly #fetch: FetchLike;
  readonly #settings: CallSettings;

  constructor(
    args: FetchArguments,
    group: string,
    fetch: FetchLike,
    settings: CallSettings,
  ) {
    this.group = group;
    this.#args = args;
    this.#fetch = fetch;
    this.#settings = settings;
    this.response = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.reject = reject;
    });
  }

  /** The function of the task: one attempt, which holds a slot until it returns. */
  async attempt({ attempt, signal }: Task): Promise<void> {
    const { throttle, idleTimeout } = this.#settings;
    const exchange = new Exchange(this.#args, idleTimeout, signal);
    this.retryWait = undefined;
    try {
      const response = await exchange.send(this.#fetch).catch(async (error) => {
        if (signal.aborted) throw error;
        const verdict = throttle.settle(
          this,
          exchange.timedOut ? "timeout" : "lost",
        );
        await this.#decide(verdict, attempt, { error });
        throw error;
      });
      const { status, headers } = response;
      const verdict = throttle.settle(this, {
        status,
        ...readRateHeaders(headers, Date.now()),
      });
      if (status >= 400) {
        try {
          await exchange.within(this.#decide(verdict, attempt, { response }));
          if (this.retryWait !== undefined) {
            throw new Error(`${this.group} answered ${status}`);
          }
        } catch (error) {
          discard(response);
          throw error;
        }
      }
      await exchange.deliver(response, this.#resolve);
    } finally {
      exchange.leaveSlot();
      throttle.release(this);
    }
  }

  /** Sets `retryWait` if a failed attempt is to be followed by another. */
  async #decide(
    verdict: Verdict,
    attempt: number,
    failure: { response?: Response; error?: unknown },
  ): Promise<void> {
    const { retry, shouldRetry, maxPause } = this.#settings;
    const { call, sendsOnce } = this.#args;
    if (attempt > retry || sendsOnce || verdict.pause > maxPause) return;
    const { response } = failure;
    let decision: boolean | undefined;
    if (shouldRetry) {
      // It may read the body, and the caller may still get the response.
      const copy = response && { response: cloneSafely(response) };
      try {
        decision = await shouldRetry({ ...call, ...failure, ...copy, attempt });
      } finally {
        if (copy) discard(copy.response);
      }
    }
    if (decision ?? isRetryable(call, response, verdict)) {
      this.retryWait = retryWait(verdict, attempt);
    }
  }
}
