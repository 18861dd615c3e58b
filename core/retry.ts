import {
  checkCount,
  checkDelay,
  checkFunction,
  checkObject,
  numberCheck,
  optional,
} from "../internal/check.ts";
import type { Retry } from "./types.ts";

const checkBase = numberCheck("a number >= 1", (value) => value >= 1);
const checkShare = numberCheck(
  "from 0 to 1",
  (value) => value >= 0 && value <= 1,
);

/**
 * Makes a retry `delay` that starts at `initial` (100 ms) and grows by the
 * factor `base` (2) up to `max` (30,000 ms). Chance takes off up to the share
 * `jitter` (0.5) of it, so that tasks that fail together do not retry together.
 *
 * @example
 * ```ts
 * import { exponential } from "@maxgo/dispatch";
 *
 * const delay = exponential({ initial: 500, jitter: 0 });
 * console.log([1, 2, 3].map((attempt) => delay(null, attempt))); // [500, 1000, 2000]
 * ```
 */
export function exponential(
  options: {
    initial?: number | undefined;
    base?: number | undefined;
    max?: number | undefined;
    jitter?: number | undefined;
  } = {},
): (error: unknown, attempt: number) => number {
  const { initial = 100, base = 2, max = 30_000, jitter = 0.5 } = checkObject(
    "options",
    options,
  );
  checkDelay("initial", initial);
  checkBase("base", base);
  if (max !== Infinity) checkDelay("max", max);
  checkShare("jitter", jitter);
  // The power overflows to Infinity in the end, which is no delay, and NaN
  // when multiplied by an `initial` of 0.
  return (_error, attempt) =>
    Math.min(initial * base ** (attempt - 1) || 0, max, Number.MAX_VALUE) *
    (1 - jitter * Math.random());
}

/** Checks a `retry` option, and fills what it leaves out from `base`. */
export function readRetry(
  retry: number | Retry | undefined,
  base?: Retry,
): Retry | undefined {
  if (retry === undefined) return base;
  if (typeof retry !== "object" || !retry) {
    return { ...base, times: checkCount("retry", retry) };
  }
  const { times = base?.times!, delay = base?.delay, when } = retry;
  return {
    times: checkCount("retry.times", times),
    delay: typeof delay === "function"
      ? delay
      : optional(checkDelay, "retry.delay", delay),
    when: optional(checkFunction, "retry.when", when) ?? base?.when,
  };
}

/**
 * The wait before the next attempt, or `undefined` if there is to be none.
 * It throws what the user's `when` or `delay` throws.
 */
export function retryDelay(
  retry: Retry | undefined,
  error: unknown,
  attempt: number,
): number | undefined {
  if (!retry || attempt > retry.times) return undefined;
  const { when, delay = exponential() } = retry;
  if (when && !when(error, attempt)) return undefined;
  return typeof delay === "number"
    ? delay
    : checkDelay("retry.delay()", delay(error, attempt));
}
