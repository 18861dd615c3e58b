import { checkCount, checkDelay, checkFunction, optional } from "./check.ts";

/** When, and how often, a failed task is tried again. */
export interface Retry {
  /** How many retries may follow the first attempt. */
  times: number;
  /** The wait after the `attempt` that failed. Default: `exponential()`. */
  delay?: number | ((error: unknown, attempt: number) => number) | undefined;
  /** Whether to retry after the `attempt` that failed. Default: always. */
  when?: ((error: unknown, attempt: number) => boolean) | undefined;
}

/** `exponential` without its checks, which a dispatch alone does not need. */
export function backoff(
  initial = 100,
  base = 2,
  max = 30_000,
  jitter = 0.5,
): (error: unknown, attempt: number) => number {
  return (_error, attempt) =>
    Math.min(initial * base ** (attempt - 1), max) *
    (1 - jitter * Math.random());
}

/** Checks a `retry` option, and fills what it leaves out from `base`. */
export function readRetry(
  retry: number | Retry | undefined,
  base?: Retry,
): Retry | undefined {
  if (retry === undefined) return base;
  const { times = base?.times!, delay = base?.delay, when = base?.when }:
    Retry = retry && typeof retry === "object"
      ? retry
      : { times: checkCount("retry", retry) };
  return {
    times: checkCount("retry.times", times),
    delay: typeof delay === "function"
      ? delay
      : optional(checkDelay, "retry.delay", delay),
    when: optional(checkFunction, "retry.when", when),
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
  const { when, delay = backoff() } = retry;
  if (when && !when(error, attempt)) return undefined;
  return typeof delay === "number"
    ? delay
    : checkDelay("retry.delay()", delay(error, attempt));
}
