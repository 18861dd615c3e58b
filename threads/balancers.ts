import type { Balancer } from "./types.ts";

/**
 * Returns a balancer that chooses the thread with the fewest running tasks. In a
 * tie it chooses the first, so a light load starts few threads.
 *
 * @example
 * ```ts
 * import { leastBusy } from "@maxgo/dispatch/threads";
 *
 * const counts = { succeeded: 0, failed: 0, restarts: 0 };
 * const threads = [3, 1].map((running, index) => ({ index, running, ...counts }));
 * console.log(leastBusy()(threads).index); // 1
 * ```
 */
export function leastBusy(): Balancer {
  return (threads) =>
    threads.reduce((best, one) => one.running < best.running ? one : best);
}

/**
 * Returns a balancer that chooses each thread in turn, and skips the full ones.
 * It remembers its last choice, so do not share it between pools.
 *
 * @example
 * ```ts
 * import { roundRobin } from "@maxgo/dispatch/threads";
 *
 * const idle = { running: 0, succeeded: 0, failed: 0, restarts: 0 };
 * const threads = [{ index: 0, ...idle }, { index: 1, ...idle }];
 * const pick = roundRobin();
 * console.log([1, 2, 3].map(() => pick(threads).index)); // [0, 1, 0]
 * ```
 */
export function roundRobin(): Balancer {
  let last = -1;
  return (threads) => {
    const next = threads.find(({ index }) => index > last) ?? threads[0]!;
    last = next.index;
    return next;
  };
}
