// One call of a limited fetch: its attempts, and the decision after each.

import type { Task } from "../core/types.ts";
import { clock } from "../internal/clock.ts";
import { startTimer } from "../internal/timers.ts";
import type { FetchArguments } from "./arguments.ts";
import { Exchange } from "./exchange.ts";
import type { Verdict } from "./host_limits.ts";
import { readRateHeaders } from "./rate_headers.ts";
import { READER_PATIENCE } from "./read_ahead.ts";
import { isRetryable, retryWait } from "./retry_rule.ts";
import type { HostThrottle, Ticket } from "./throttle.ts";
import type { FetchLike, LimitFetchOptions } from "./types.ts";

type Failure = { response?: Response; error?: unknown };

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
  /** When the next attempt is due, if the last one asked for another. */
  retryAt: number | undefined;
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
  async attempt(task: Task): Promise<void> {
    const { throttle, idleTimeout } = this.#settings;
    const exchange = new Exchange(this.#args, idleTimeout, task.signal);
    this.retryAt = undefined;
    try {
      const response = await exchange.send(this.#fetch).catch(async (error) => {
        if (task.signal.aborted) throw error;
        const verdict = throttle.settle(
          this,
          exchange.timedOut ? "timeout" : "lost",
        );
        await this.#decide(task, exchange, verdict, { error });
        throw error;
      });
      // A mock may have no headers.
      const { status, headers = new Headers() } = response;
      const verdict = throttle.settle(this, {
        status,
        ...readRateHeaders(headers, Date.now()),
      });
      if (status >= 400) {
        try {
          await this.#decide(task, exchange, verdict, { response });
          if (this.retryAt !== undefined) {
            throw Object.assign(
              new Error(`${this.#args.call.url.host} answered ${status}`),
              { status },
            );
          }
        } catch (error) {
          exchange.drop(response);
          throw error;
        }
      }
      await exchange.deliver(response, this.#resolve);
    } finally {
      exchange.leaveSlot();
      throttle.release(this);
    }
  }

  /** Sets `retryAt` if a failed attempt is to be followed by another. */
  async #decide(
    task: Task,
    exchange: Exchange,
    verdict: Verdict,
    failure: Failure,
  ): Promise<void> {
    const { retry, shouldRetry, maxPause } = this.#settings;
    const { call, sendsOnce } = this.#args;
    if (task.attempt > retry || sendsOnce || verdict.pause > maxPause) return;
    const retryAt = clock.now() + retryWait(verdict, task.attempt);
    const { response } = failure;
    const decision = shouldRetry &&
      await (response
        ? exchange.lend(response, (response) => this.#ask(task, { response }))
        : this.#ask(task, failure));
    if (decision ?? isRetryable(call, response, verdict)) {
      this.retryAt = retryAt;
    }
  }

  /** A slow `shouldRetry` gives up the slot: it may be waiting for another call. */
  async #ask(
    { attempt, waitFor }: Task,
    failure: Failure,
  ): Promise<boolean | undefined> {
    const { shouldRetry, throttle } = this.#settings;
    const answer = Promise.resolve(
      shouldRetry!({ ...this.#args.call, ...failure, attempt }),
    );
    return await new Promise((resolve) => {
      const stopTimer = startTimer(READER_PATIENCE, () => {
        throttle.release(this);
        resolve(waitFor(answer));
      });
      const done = () => {
        stopTimer();
        resolve(answer);
      };
      answer.then(done, done);
    });
  }
}
