// The checks of what a monitor is given.

import {
  checkCount,
  checkObject,
  checkString,
  checkTimeout,
  optional,
  refuse,
} from "../internal/check.ts";
import { warnUnknownOptions } from "../internal/options.ts";
import type { Dispatch, TaskState } from "../mod.ts";
import type { HistoryLimits } from "./history.ts";
import { FINAL_STATES } from "./tracker.ts";
import type { MonitorOptions, TaskFilter } from "./types.ts";

const STATES = ["delayed", "queued", "running", "suspended", ...FINAL_STATES];

/** The options of a monitor, checked and complete. */
export interface Settings {
  readonly history: HistoryLimits;
  readonly stuckAfter: number;
  readonly token: string | undefined;
  /** The decoded segments of `basePath`. */
  readonly base: readonly string[];
}

/** Checks the options of a monitor, and fills in the defaults. */
export function readOptions(options: MonitorOptions): Settings {
  const { history = {}, stuckAfter = 60_000, token, basePath = "/" } =
    checkObject("options", options);
  const { max = 1000, ttl = 300_000 } = checkObject("history", history);
  const known = ["history", "stuckAfter", "token", "basePath"];
  warnUnknownOptions("Monitor", options, known);
  warnUnknownOptions("Monitor's history", history, ["max", "ttl"]);
  return {
    history: {
      max: checkCount("history.max", max),
      ttl: checkTimeout("history.ttl", ttl),
    },
    stuckAfter: checkTimeout("stuckAfter", stuckAfter),
    token: optional(checkToken, "token", token),
    base: readBasePath(basePath),
  };
}

/** Checks the dispatches of a monitor, and lists them with their names. */
export function readDispatches(
  dispatches: Record<string, Dispatch>,
): [string, Dispatch][] {
  checkObject("dispatches", dispatches);
  // Either would pass for an object that names no dispatch.
  if (isDispatch(dispatches) || Symbol.iterator in dispatches) {
    refuse("dispatches", "an object such as { crawl: dispatch }", dispatches);
  }
  const entries = Object.entries(dispatches);
  for (const [name, dispatch] of entries) {
    if (/^\.{0,2}$|\p{Surrogate}/u.test(name)) {
      refuse("The name of a dispatch", "fit for a URL", name, RangeError);
    }
    if (!isDispatch(dispatch)) {
      refuse(`dispatches.${name}`, "a Dispatch", dispatch);
    }
  }
  return entries;
}

/** Checks a filter of tasks, and fills in the defaults. */
export function readFilter(
  filter: TaskFilter,
): { state: TaskState | undefined; limit: number } {
  const { state, limit = 100 } = checkObject("filter", filter);
  if (state !== undefined && !STATES.includes(checkString("state", state))) {
    refuse("state", `one of ${STATES.join(", ")}`, state, RangeError);
  }
  return { state, limit: checkCount("limit", limit) };
}

/** The decoded segments of a path, or `undefined` if its encoding is broken. */
export function splitPath(path: string): string[] | undefined {
  try {
    return path.split("/").filter(Boolean).map(decodeURIComponent);
  } catch {
    return undefined;
  }
}

function readBasePath(path: string): string[] {
  const segments = /^(\/[^?#]*)?$/.test(checkString("basePath", path)) &&
    splitPath(path);
  return segments ||
    refuse("basePath", 'a path such as "/admin"', path, RangeError);
}

/** Accepts what a header can carry. The error does not show the secret. */
function checkToken(name: string, token: string): string {
  const expected = "a string of visible ASCII characters";
  if (typeof token !== "string") {
    const type = token === null ? "null" : `a value of type ${typeof token}`;
    throw new TypeError(`${name} must be ${expected}: received ${type}`);
  }
  if (/^[!-~]+$/.test(token)) return token;
  const fault = token ? "one with a space or another character" : '""';
  throw new RangeError(`${name} must be ${expected}: received ${fault}`);
}

/** By shape, since a bundle may hold two copies of the class. */
function isDispatch(value: unknown): boolean {
  const { on, stats, tasks } = Object(value);
  return [on, stats, tasks].every((member) => typeof member === "function");
}
