// The JSON of a job, as far as Sidekiq and Resque agree on it.

import { clip } from "../describe_error.ts";
import { isName } from "../names_and_ids.ts";
import { type Fields, fieldText, withFields } from "./json_fields.ts";

/** The name of the stand-in for a payload that is no job. */
export const MALFORMED_CLASS = "Dispatch::Malformed";

/** The field that counts the workers that died while they held the job. */
export const CRASHES_FIELD = "dispatch_crashes";

/** Above this length, a running job is shown with shortened arguments. */
const MAX_SHOWN = 4096;

const ACTIVE_JOB_WRAPPERS = [
  "ActiveJob::QueueAdapters::ResqueAdapter::JobWrapper",
  "ActiveJob::QueueAdapters::SidekiqAdapter::JobWrapper",
  "Sidekiq::ActiveJob::Wrapper",
];

/** In JSON: an escaped backslash, a surrogate pair, or (captured) half a pair. */
const SURROGATES = /\\(?:\\|ud[89ab]..\\ud[c-f]..|(ud[89a-f]..))/gi;

/** A payload that has the form of a job. */
export interface Payload {
  /** Its JSON, to be stored again. */
  readonly text: string;
  readonly fields: Record<string, unknown>;
  /** Its own id, or else a new one. */
  readonly id: string;
  /** The field that stores a new id. Empty if the payload has its own. */
  readonly idField: Fields;
  readonly name: string;
  readonly args: unknown[];
  readonly attempt: number;
  readonly retries: number | undefined;
}

/**
 * The fields that store a job's arguments. Ruby's JSON parser raises at half a
 * surrogate pair, so `args` gets U+FFFD there. The exact JSON then goes into
 * `dispatch_args`, as a string, whose content Ruby does not parse.
 */
export function argsFields(
  json: string,
): { args: string; dispatch_args: string | undefined } {
  const args = /\\ud/i.test(json)
    ? json.replace(SURROGATES, (match, half) => half ? "\\ufffd" : match)
    : json;
  return {
    args,
    dispatch_args: args === json ? undefined : JSON.stringify(json),
  };
}

/** Parses an object with a `class` and `args`, or throws why it is no job. */
export function parsePayload(
  text: string,
  defaultArgs?: unknown[],
): Pick<Payload, "text" | "fields" | "name" | "args"> {
  const fields = JSON.parse(text);
  if (!isName(fields?.class)) {
    throw new TypeError("The payload is not an object with a class");
  }
  let name: string = fields.class;
  let args = exactArgs(fields) ?? checkArgs(fields.args ?? defaultArgs);
  if (ACTIVE_JOB_WRAPPERS.includes(name)) {
    const wrapped = Object(args[0]);
    if (isName(wrapped.job_class)) name = wrapped.job_class;
    args = checkArgs(wrapped.arguments);
  }
  // Other producers may store half a pair, which our retry must not hand to Ruby.
  if (/\\ud/i.test(text)) {
    const safe = argsFields(fieldText(text, "args") ?? "[]");
    if (safe.dispatch_args) text = withFields(text, safe);
  }
  return { text, fields, name, args };
}

/** A payload for display, under `name` if it has to be shortened. */
export function shortened({ text }: Payload, name: string): string {
  if (text.length <= MAX_SHOWN) return text;
  return withFields(text, {
    class: JSON.stringify(name),
    args: JSON.stringify([`${clip(fieldText(text, "args"), 200)}…`]),
    dispatch_args: undefined,
    error_backtrace: undefined,
  });
}

/** Returns a field that should be an integer, or nothing if it is not. */
export function integer(value: unknown): number | undefined {
  return Number.isInteger(value) ? value as number : undefined;
}

/** The arguments in `dispatch_args`, unless someone has changed `args` since. */
function exactArgs(fields: Record<string, unknown>): unknown[] | undefined {
  const { args, dispatch_args: json } = fields;
  if (typeof json !== "string") return undefined;
  const stored = JSON.parse(argsFields(json).args);
  return JSON.stringify(stored) === JSON.stringify(args)
    ? checkArgs(JSON.parse(json))
    : undefined;
}

function checkArgs(args: unknown): unknown[] {
  if (Array.isArray(args)) return args;
  throw new TypeError("The args of the payload are not an array");
}
