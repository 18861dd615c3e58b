/**
 * Limits and orders async work. A {@linkcode Dispatch} owns the slots, and a
 * {@linkcode Queue} decides which task is next.
 *
 * ```ts
 * import { Dispatch } from "@maxgo/dispatch";
 *
 * const dispatch = new Dispatch({ maxGo: 2, timeout: 5000, retry: 2 });
 * const squares = [1, 2, 3].map((n) => dispatch.run(() => n * n));
 * dispatch.maxGo = 8;
 * console.log(await Promise.all(squares)); // [1, 4, 9]
 * ```
 *
 * @module
 */

export { Dispatch } from "./core/dispatch.ts";
export { ClosedError, QueueFullError } from "./internal/errors.ts";
export { exponential } from "./core/exponential.ts";
export { singleFlight } from "./core/single_flight.ts";
export type * from "./core/types.ts";
export * from "./queues/mod.ts";
