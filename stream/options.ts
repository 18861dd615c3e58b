import {
  checkCount,
  checkFunction,
  checkObject,
  checkSignal,
  numberCheck,
  optional,
  refuse,
} from "../internal/check.ts";
import type { StreamOptions } from "./types.ts";

// Nobody could raise a stream's own limit from 0.
const checkLimit = numberCheck(
  "an integer >= 1 or Infinity",
  (value) => value >= 1 && Math.floor(value) === value,
);

/** Checks the options of a stream, and copies them. */
export function readOptions<In>(options: StreamOptions<In>): StreamOptions<In> {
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
    maxGo: optional(checkLimit, "maxGo", maxGo),
    dispatch,
    ordered,
    buffer: optional(checkCount, "buffer", buffer),
    signal: optional(checkSignal, "signal", signal),
    task,
    skipOnError: optional(checkFunction, "skipOnError", skipOnError),
  };
}
