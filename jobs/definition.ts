import {
  checkFunction,
  checkObject,
  checkTimeout,
  optional,
} from "../internal/check.ts";
import { warnUnknownOptions } from "../internal/options.ts";
import { readRetry, type Retry } from "../internal/retry.ts";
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
  const definition = {
    run: checkFunction("run", run),
    schema: optional(checkSchema, "schema", schema),
    queue: optional(checkName, "queue", queue),
    retry: readRetry(retry),
    timeout: optional(checkTimeout, "timeout", timeout),
    onSuccess: optional(checkFunction, "onSuccess", onSuccess),
    onFailure: optional(checkFunction, "onFailure", onFailure),
  };
  warnUnknownOptions("jobs.define", given, Object.keys(definition));
  return definition;
}
