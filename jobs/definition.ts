import {
  checkCount,
  checkDelay,
  checkFunction,
  checkObject,
  checkTimeout,
  optional,
} from "../internal/check.ts";
import type { Retry } from "../mod.ts";
import { checkName } from "./names_and_ids.ts";
import { checkSchema } from "./schema.ts";
import type { JobDefinition } from "./types.ts";

/** A definition that has passed its checks. */
export interface Definition extends JobDefinition<unknown[]> {
  retry: Retry | undefined;
}

/** The definitions of each `Jobs`, for the consumers outside its class. */
export const definitionsOf: WeakMap<object, ReadonlyMap<string, Definition>> =
  new WeakMap();

/** Checks a definition, and copies it out of the reach of later changes. */
export function readDefinition(given: JobDefinition<unknown[]>): Definition {
  const { run, schema, queue, retry, timeout, onSuccess, onFailure } =
    checkObject("definition", given);
  return {
    run: checkFunction("run", run),
    schema: optional(checkSchema, "schema", schema),
    queue: optional(checkName, "queue", queue),
    retry: retry === undefined ? undefined : readRetry(retry),
    timeout: optional(checkTimeout, "timeout", timeout),
    onSuccess: optional(checkFunction, "onSuccess", onSuccess),
    onFailure: optional(checkFunction, "onFailure", onFailure),
  };
}

function readRetry(retry: number | Retry): Retry {
  if (typeof retry !== "object" || !retry) {
    return { times: checkCount("retry", retry) };
  }
  const { times, delay, when } = retry;
  if (typeof delay !== "function") optional(checkDelay, "retry.delay", delay);
  optional(checkFunction, "retry.when", when);
  return { times: checkCount("retry.times", times), delay, when };
}
