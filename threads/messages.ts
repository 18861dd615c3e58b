// The messages between a pool and its workers.
//
// A pool sends nothing before "ready", so no message is lost to a script that
// awaits before it calls `serve`. Messages are arrays, which clone faster than
// objects. A `serial` number identifies one attempt at a task.

import type { SerializedError } from "./error_serialization.ts";

/** Begins each message, so that a script may also send messages of its own. */
export const TAG = "@maxgo";
type Tag = typeof TAG;

export type ToWorker =
  | [Tag, "run", serial: number, input: unknown, id: number, attempt: number]
  | [Tag, "abort", serial: number, reason: SerializedError]
  // Asks for "failed" if the attempt is not running: its input or result was lost.
  | [Tag, "check", serial: number]
  // The worker is about to be ended. It answers with "flushed".
  | [Tag, "flush"];

export type ToPool =
  | [Tag, "ready"]
  | [Tag, "succeeded", serial: number, result: unknown]
  | [Tag, "failed", serial: number, error: SerializedError]
  // A message could not be decoded, and the runtime does not say which.
  | [Tag, "unreadable"]
  // A result went ahead of the worker's output, so "flush" is needed at the end.
  | [Tag, "lagging"]
  | [Tag, "flushed"]
  | [Tag, "exiting"];
