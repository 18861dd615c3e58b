/** Most hosts fire a longer timer at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** The handle of a timer, if one could be set. */
export type Timer = ReturnType<typeof setTimeout> | undefined;

/** Whether a timer function exists, and is no fake of Jest, Vitest or Sinon. */
export function isReal<T extends object>(set: T | undefined): set is T {
  return !!set && !("clock" in set || "mock" in set);
}

/** Like `setTimeout`, but silent where Workers forbids it: at module scope. */
export function trySetTimeout(
  callback: () => void,
  delay: number,
  set: typeof setTimeout = setTimeout,
): Timer {
  try {
    return set(callback, delay);
  } catch {
    return undefined;
  }
}

/**
 * Calls back after a delay of any length, unless the function that it returns is
 * called first. For `Infinity` it sets no timer.
 */
export function startTimer(delay: number, callback: () => void): () => void {
  let timer: Timer;
  function wait(left: number): void {
    timer = left > LONGEST_TIMER
      ? trySetTimeout(() => wait(left - LONGEST_TIMER), LONGEST_TIMER)
      : trySetTimeout(callback, left);
  }
  if (delay < Infinity) wait(delay);
  return () => timer && clearTimeout(timer);
}
