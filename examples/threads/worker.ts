// Counts the primes in a range, by trial division.

import { serve } from "@maxgo/dispatch/threads";

/** The numbers from `from` up to, but without, `to`. */
export interface Range {
  from: number;
  to: number;
}

function isPrime(n: number): boolean {
  for (let divisor = 2; divisor * divisor <= n; divisor++) {
    if (n % divisor === 0) return false;
  }
  return n > 1;
}

serve(({ from, to }: Range): number => {
  let count = 0;
  for (let n = from; n < to; n++) if (isPrime(n)) count++;
  return count;
});
