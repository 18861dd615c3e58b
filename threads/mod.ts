/**
 * Runs work that needs the CPU on a pool of threads: Web Workers, or those of
 * Node's `worker_threads`. The worker script calls {@linkcode serve}.
 *
 * ```ts
 * import { ThreadPool } from "@maxgo/dispatch/threads";
 *
 * const script = `
 *   import { serve } from "${import.meta.resolve("@maxgo/dispatch/threads")}";
 *   serve((n) => n * n);`;
 * const url = `data:text/javascript,${encodeURIComponent(script)}`;
 *
 * await using pool = new ThreadPool<number, number>(
 *   () => new Worker(url, { type: "module" }),
 * );
 * console.log(await Promise.all([pool.run(2), pool.run(3)])); // [4, 9]
 * ```
 *
 * @module
 */

export { leastBusy, roundRobin } from "./balancers.ts";
export { serve } from "./serve.ts";
export { ThreadPool } from "./thread_pool.ts";
export type * from "./types.ts";
