import { checkFunction } from "../internal/check.ts";
import type { Handler } from "./types.ts";

/**
 * Joins steps into one handler. The output of each step is the input of the next.
 * The steps share one task, and no step starts after that task is aborted.
 *
 * Types are inferred for up to eight steps. For more, pass pipes to `pipe`.
 *
 * @example
 * ```ts
 * import { map, pipe } from "@maxgo/dispatch/stream";
 *
 * const price = pipe(
 *   (text: string) => Number(text),
 *   (cents) => Promise.resolve(cents / 100),
 *   (euros) => euros.toFixed(2),
 * );
 * for await (const text of map(["250"], price, { maxGo: 2 })) console.log(text);
 * ```
 */
export function pipe<A, B>(a: Handler<A, B>): Handler<A, B>;
/** Joins two steps. */
export function pipe<A, B, C>(
  a: Handler<A, B>,
  b: Handler<B, C>,
): Handler<A, C>;
/** Joins three steps. */
export function pipe<A, B, C, D>(
  a: Handler<A, B>,
  b: Handler<B, C>,
  c: Handler<C, D>,
): Handler<A, D>;
/** Joins four steps. */
export function pipe<A, B, C, D, E>(
  a: Handler<A, B>,
  b: Handler<B, C>,
  c: Handler<C, D>,
  d: Handler<D, E>,
): Handler<A, E>;
/** Joins five steps. */
export function pipe<A, B, C, D, E, F>(
  a: Handler<A, B>,
  b: Handler<B, C>,
  c: Handler<C, D>,
  d: Handler<D, E>,
  e: Handler<E, F>,
): Handler<A, F>;
/** Joins six steps. */
export function pipe<A, B, C, D, E, F, G>(
  a: Handler<A, B>,
  b: Handler<B, C>,
  c: Handler<C, D>,
  d: Handler<D, E>,
  e: Handler<E, F>,
  f: Handler<F, G>,
): Handler<A, G>;
/** Joins seven steps. */
export function pipe<A, B, C, D, E, F, G, H>(
  a: Handler<A, B>,
  b: Handler<B, C>,
  c: Handler<C, D>,
  d: Handler<D, E>,
  e: Handler<E, F>,
  f: Handler<F, G>,
  g: Handler<G, H>,
): Handler<A, H>;
/** Joins eight steps. */
export function pipe<A, B, C, D, E, F, G, H, I>(
  a: Handler<A, B>,
  b: Handler<B, C>,
  c: Handler<C, D>,
  d: Handler<D, E>,
  e: Handler<E, F>,
  f: Handler<F, G>,
  g: Handler<G, H>,
  h: Handler<H, I>,
): Handler<A, I>;
/** Joins any number of steps whose input and output have the same type. */
export function pipe<T>(...steps: Handler<T, T>[]): Handler<T, T>;
export function pipe(
  ...steps: Handler<unknown, unknown>[]
): Handler<unknown, unknown> {
  steps.forEach((step, index) => checkFunction(`steps[${index}]`, step));
  return async (value, task) => {
    for (const [index, step] of steps.entries()) {
      // A handler that is called by hand, as in a unit test, may have no task.
      if (index > 0 && task?.signal?.aborted) throw task.signal.reason;
      value = await step(value, task);
    }
    return value;
  };
}
