import { checkFunction } from "../internal/check.ts";
import type { Middleware } from "./types.ts";

/**
 * Combines several middleware into one. The first is the outermost: it sees each
 * input first, and each result last.
 *
 * @example
 * ```ts
 * import { chain, map, type Middleware } from "@maxgo/dispatch/stream";
 *
 * const logged: Middleware<string, number> = (next) => (input, task) => {
 *   console.log(`task ${task.id}: ${input}`);
 *   return next(input, task);
 * };
 * const trimmed: Middleware<string, number> = (next) => (input, task) =>
 *   next(input.trim(), task);
 *
 * const measure = chain(logged, trimmed)((word) => word.length);
 * for await (const size of map([" a "], measure, { maxGo: 1 })) console.log(size);
 * ```
 */
export function chain<In, Out>(
  ...middleware: Middleware<In, Out>[]
): Middleware<In, Out> {
  middleware.forEach((one, i) => checkFunction(`middleware[${i}]`, one));
  return (handler) =>
    middleware.reduceRight(
      (next, wrap, i) =>
        checkFunction(`The result of middleware[${i}]`, wrap(next)),
      checkFunction("handler", handler),
    );
}
