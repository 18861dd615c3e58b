// What a pool and its threads say to each other.
//
// A pool sends nothing before "ready", so no message is lost to a script that
// awaits before it calls `serve`. Messages are arrays, which clone faster than
// objects. A `call` number names one attempt at a task.

import type { Thrown } from "./thrown.ts";

/** Begins each message, so that a script may also send messages of its own. */
export const MARK = "@maxgo";

/** From a pool to its thread. */
export type Order =
  | [
    typeof MARK,
    "run",
    call: number,
    input: unknown,
    id: number,
    attempt: number,
  ]
  | [typeof MARK, "abort", call: number, reason: Thrown]
  // Asks for a failure if the call is not running: its input or result was lost.
  | [typeof MARK, "check", call: number];

/** From a thread to its pool. */
export type Report =
  | [typeof MARK, "ready"]
  | [typeof MARK, "succeeded", call: number, result: unknown]
  | [typeof MARK, "failed", call: number, error: Thrown]
  // An order could not be decoded, and nothing tells which.
  | [typeof MARK, "unreadable"]
  | [typeof MARK, "exiting"];

/** Tells our messages from others. */
export function isMarked<T extends Order | Report>(data: unknown): data is T {
  return Array.isArray(data) && data[0] === MARK;
}
