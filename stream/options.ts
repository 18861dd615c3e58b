import {
  checkCount,
  checkFunction,
  checkObject,
  checkSignal,
  numberCheck,
  optional,
  refuse,
} from "../internal/check.ts";
import { Dispatch } from "../mod.ts";
import type { StreamOptions } from "./types.ts";

/** The options of a stream, once checked. */
export interface Settings<In> extends StreamOptions<In> {
  dispatch: Dispatch;
  ordered: boolean;
}

// Nobody could raise a stream's own limit from 0.
const checkLimit = numberCheck(
  "an integer >= 1 or Infinity",
  (value) => value >= 1 && Math.floor(value) === value,
);

/** Checks the options of a stream, and makes its dispatch if it shares none. */
export function readOptions<In>(options: StreamOptions<In>): Settings<In> {
  const { maxGo, dispatch, ordered = true, buffer, signal, task, skipOnError } =
    checkObject("options", options);
  if ((maxGo === undefined) === (dispatch === undefined)) {
    throw new TypeError(
      "options must have exactly one of maxGo and dispatch: received " +
        (maxGo === undefined ? "neither" : "both"),
    );
  }
  if (dispatch !== undefined && typeof dispatch?.ready !== "function") {
    refuse("dispatch", "a Dispatch", dispatch);
  }
  if (typeof ordered !== "boolean") refuse("ordered", "a boolean", ordered);
  if (task !== undefined && Object(task) !== task) {
    refuse("task", "an object or a function", task);
  }
  return {
    dispatch: dispatch ?? new Dispatch(checkLimit("maxGo", maxGo!)),
    ordered,
    buffer: optional(checkCount, "buffer", buffer),
    signal: optional(checkSignal, "signal", signal),
    task,
    skipOnError: optional(checkFunction, "skipOnError", skipOnError),
  };
}

/** How many inputs may be taken and not yet consumed, at the present `maxGo`. */
export function windowOf<In>({ dispatch, buffer }: Settings<In>): number {
  const { maxGo } = dispatch;
  const size = maxGo === Infinity ? buffer ?? 64 : maxGo + (buffer ?? maxGo);
  // At a `maxGo` of 0 one task still waits in the dispatch. Through it the
  // stream learns of a close, and its Workers request is kept alive.
  return Math.max(size, 1);
}
