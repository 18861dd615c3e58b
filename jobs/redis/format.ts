// What differs between Sidekiq and Resque: the payloads, and their own keys.

import type { NewJob, SessionOwner } from "../broker.ts";
import { isName } from "../names_and_ids.ts";
import type { Fields } from "./json_fields.ts";
import type { Command, Counter, Source, Step } from "./lua_script.ts";

/** A payload that has the form of a job. */
export interface Payload {
  /** As it is stored. */
  readonly text: string;
  readonly fields: Record<string, unknown>;
  /** Its own, or else a new one, which `idField` makes its own. */
  readonly id: string;
  readonly name: string;
  readonly args: unknown[];
  readonly attempt: number;
  readonly retries: number | undefined;
  /** The field that keeps its id, if the payload lacks it. */
  readonly idField: Fields;
}

/** A job in the hands of a worker. */
export interface RunningJob {
  readonly payload: Payload;
  readonly queue: string;
  /** The id of the worker. */
  readonly worker: string;
  /** When it was taken. */
  readonly since: number;
}

/** The keys and payloads of one engine. Its methods only write commands down. */
export interface JobFormat {
  /** What goes before every key. */
  readonly prefix: string;
  /** The end of a queue's list where the next job is. */
  readonly front: "LEFT" | "RIGHT";
  /** The sorted set where jobs wait for their next attempt. */
  readonly retryKey: string;
  /** The list where a worker may be sent `TSTP` or `TERM`, if there is one. */
  signalsKey?(worker: string): string;

  /** Stores a new job. The first step is the one that matters. */
  push(job: NewJob): Step[];
  /** Reads a payload, or throws why it is no job. */
  read(text: string): Payload;
  /** Where jobs wait until they are due. */
  schedules(): Source[];
  /** The queue and the text of a job that has become due. It may throw. */
  promote(payload: Payload): { queue: string; text: string };

  /** Schedules the next attempt, after `delay` milliseconds. */
  retry(job: RunningJob, failure: Failure, delay: number): Promise<Command[]>;
  /** Gives a job up. Unless `keep` is set, its payload may ask to be dropped. */
  giveUp(job: RunningJob, failure: Failure, keep: boolean): Promise<Command[]>;
  /** The payload of a stand-in job, whose arguments hold what is no job. */
  malformedJob(args: string[]): Payload;
  /** The counters that an attempt raises. */
  counters(worker: string, failed: boolean): Counter[];

  /** Makes the id of a new worker. */
  newWorkerId(queues: string[]): string;
  /** Shows a worker and its jobs in the engine's own tools. */
  publishStatus(status: WorkerStatus): Command[];
  /** Takes a worker out of them. */
  removeStatus(worker: string): Command[];
}

/** What the engine's tools are told of a worker. */
export interface WorkerStatus {
  readonly id: string;
  readonly owner: SessionOwner;
  readonly since: number;
  readonly runningJobs: RunningJob[];
}

/** A thrown value, as text that any JSON reader takes. */
export interface Failure {
  readonly kind: string;
  readonly message: string;
  readonly backtrace: string[];
}

/** The name of the stand-in for a payload that is no job. */
export const MALFORMED_CLASS = "Dispatch::Malformed";

/** The field that counts the workers that died while they held the job. */
export const CRASHES_FIELD = "dispatch_crashes";

/** Describes any thrown value. */
export function describeError(error: unknown): Failure {
  const clean = (text: unknown) =>
    String(text).slice(0, 10_000).replace(/\p{Cs}/gu, "\uFFFD");
  try {
    const { name, message, stack } = Object(error);
    const isBare = typeof error === "object" && message === undefined;
    return {
      kind: isName(name) ? clean(name) : "Error",
      message: clean(isBare ? JSON.stringify(error) : message ?? error),
      backtrace: clean(stack ?? "").split("\n")
        .flatMap((line) => line.match(/^\s+at (.*)/)?.[1] ?? []),
    };
  } catch {
    return { kind: "Error", message: "(not printable)", backtrace: [] };
  }
}

/** Parses what both engines store: an object with a `class` and `args`. */
export function parsePayload(
  text: string,
): Record<string, unknown> & { class: string } {
  const fields = JSON.parse(text);
  if (!isName(fields?.class)) {
    throw new TypeError("The payload is not an object with a class");
  }
  return fields;
}

/** Accepts the `args` of a payload. */
export function readArgs(args: unknown): unknown[] {
  if (Array.isArray(args)) return args;
  throw new TypeError("The args of the payload are not an array");
}

/** Gives a field that should be an integer, or nothing if it is not. */
export function integer(value: unknown): number | undefined {
  return Number.isInteger(value) ? value as number : undefined;
}

/** A time in seconds. Without the point, Sidekiq 8 would read milliseconds. */
export function seconds(ms: number): string {
  return (ms / 1000).toFixed(3);
}

/** This process, as far as it shows without a module of the host. */
export function thisProcess(): { host: string; pid: number } {
  const { process } = globalThis as {
    process?: { pid: number; env: Record<string, string | undefined> };
  };
  const name = process?.env.HOSTNAME ?? process?.env.COMPUTERNAME;
  return { host: name?.replaceAll(":", "-") || "js", pid: process?.pid ?? 0 };
}

/** What begins each key that is ours, after the namespace. Format version 1. */
export const KEY_PREFIX = "dispatch:v1:";

/** The commands that add a payload to a queue, which both engines name alike. */
export function pushCommands(
  { prefix, front }: Pick<JobFormat, "prefix" | "front">,
  queue: string,
  text: string,
  end: "front" | "back",
): Command[] {
  const left = (front === "LEFT") === (end === "front");
  return [
    ["SADD", `${prefix}queues`, queue],
    [left ? "LPUSH" : "RPUSH", queueKey(prefix, queue), text],
  ];
}

/** The list of a queue. */
export function queueKey(prefix: string, queue: string): string {
  return `${prefix}queue:${queue}`;
}
