/**
 * Runs work that needs the CPU on a pool of threads: Web Workers, or those of
 * Node's `worker_threads`. The worker script calls {@linkcode serve}.
 *
 * ```ts
 * import { ThreadPool } from "@maxgo/dispatch/threads";
 *
 * async function squares(numbers: number[]): Promise<number[]> {
 *   // square.ts: serve((n: number) => n * n);
 *   const script = new URL("./square.ts", import.meta.url);
 *   await using pool = new ThreadPool<number, number>(
 *     () => new Worker(script, { type: "module" }),
 *   );
 *   return await Promise.all(numbers.map((n) => pool.run(n)));
 * }
 * ```
 *
 * @module
 */

export { leastBusy, roundRobin } from "./balancers.ts";
export { serve } from "./serve.ts";
export { ThreadPool } from "./thread_pool.ts";
export type * from "./types.ts";
