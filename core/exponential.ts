import {
  checkDelay,
  checkObject,
  checkTimeout,
  numberCheck,
  optional,
} from "../internal/check.ts";
import { backoff } from "../internal/retry.ts";

/**
 * Makes a retry `delay` with exponential backoff. The first delay is `initial`
 * (default 100 ms). Each later one is `base` (2) times longer, up to `max`
 * (30,000 ms). Each delay is shortened at random by up to `jitter` (0.5, or 50%),
 * so that tasks that fail together do not retry together.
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
  const { initial, base, max, jitter } = checkObject("options", options);
  const checkBase = numberCheck("a number >= 1", (value) => value >= 1);
  const checkShare = numberCheck(
    "from 0 to 1",
    (value) => value >= 0 && value <= 1,
  );
  optional(checkDelay, "initial", initial);
  optional(checkBase, "base", base);
  optional(checkTimeout, "max", max);
  optional(checkShare, "jitter", jitter);
  // The power overflows to Infinity in the end, which is no delay, and gives NaN
  // when multiplied by an `initial` of 0.
  const ceiling = max === Infinity ? Number.MAX_VALUE : max;
  return backoff(initial, initial === 0 ? 1 : base, ceiling, jitter);
}
