/**
 * A task was refused because the dispatch is at its `capacity`.
 *
 * @example
 * ```ts
 * import { Dispatch, QueueFullError } from "@maxgo/dispatch";
 *
 * const dispatch = new Dispatch({ maxGo: 1, capacity: 0 });
 * dispatch.enqueue(() => {});
 * const error = await dispatch.run(() => {}).catch((error) => error);
 * console.log(error instanceof QueueFullError); // true
 * ```
 */
export class QueueFullError extends Error {
  /** The name of the class. */
  override name = "QueueFullError";
}

/**
 * A task was refused, or cancelled, because the dispatch is closed.
 *
 * @example
 * ```ts
 * import { ClosedError, Dispatch } from "@maxgo/dispatch";
 *
 * const dispatch = new Dispatch();
 * await dispatch.close();
 * const error = await dispatch.run(() => {}).catch((error) => error);
 * console.log(error instanceof ClosedError); // true
 * ```
 */
export class ClosedError extends Error {
  /** The name of the class. */
  override name = "ClosedError";
}

/** Logs an error of the user's code that has nowhere else to go. */
export function logError(error: unknown): void {
  // Not reportError: it ends the process on Deno and Bun.
  console.error(error);
}

/** Calls the user's function, and logs what it throws or rejects with. */
export function callSafely<Args extends unknown[]>(
  callback: (...args: Args) => unknown,
  ...args: Args
): void {
  try {
    const result = callback(...args);
    if (result instanceof Promise) result.catch(logError);
  } catch (error) {
    logError(error);
  }
}
