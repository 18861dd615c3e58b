/** How far a sum may pass a limit: a few units in the last place of a double. */
const TOLERANCE = 1 + 2 ** -48;

/**
 * A running sum of amounts that does not drift: it carries the rounding error of
 * each step along (Neumaier's method). It is plain data, so that it can be stored.
 */
export interface Sum {
  value: number;
  error: number;
}

/** Adds an amount, which may be negative. */
export function addTo(sum: Sum, amount: number): void {
  const value = sum.value + amount;
  sum.error += Math.abs(sum.value) >= Math.abs(amount)
    ? sum.value - value + amount
    : amount - value + sum.value;
  sum.value = value;
}

/**
 * Whether `amount` may be added to what is `used` of a limit. An amount of 0
 * always fits, and one beyond the limit fits while nothing is used.
 */
export function fits(used: number, amount: number, limit: number): boolean {
  return used + amount <= limit * TOLERANCE || amount === 0 ||
    (limit > 0 && used <= limit * (TOLERANCE - 1));
}
