// What differs between Sidekiq and Resque: the payloads, and their own keys.

import type { NewJob, SessionOwner } from "../broker.ts";
import type { Failure } from "../describe_error.ts";
import type { FailedJob } from "../types.ts";
import type { Payload } from "./payload.ts";
import type { Command, Counter, Schedule, Step } from "./lua_steps.ts";

/** A job in the hands of a worker. */
export interface RunningJob {
  readonly payload: Payload;
  readonly queue: string;
  /** The id of the worker. */
  readonly worker: string;
  /** A number that no other job of the worker has. */
  readonly slot: number;
  /** When it was taken, by the clock. */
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
  /** Where jobs wait until they are due. */
  readonly schedules: Schedule[];
  /** Where jobs are kept after their last attempt. */
  readonly failed: { kind: "zset" | "list"; key: string };
  /** The key that pauses all workers while it is `true`, if there is one. */
  readonly pauseKey?: string;
  /** The list where a worker may be sent `TSTP` or `TERM`, if there is one. */
  signalsKey?(worker: string): string;

  /** Stores a new job. The first step is the one that matters. */
  push(job: NewJob): Step[];
  /** Reads a payload, or throws why it is no job. */
  read(text: string): Payload;
  /** The queue and the text of a job that has become due. It may throw. */
  promote(payload: Payload): { queue: string; text: string };

  /** Schedules the next attempt, after `delay` milliseconds. */
  retry(job: RunningJob, failure: Failure, delay: number): Promise<Command[]>;
  /** Gives a job up. Unless `keep` is set, its payload may ask to be dropped. */
  giveUp(job: RunningJob, failure: Failure, keep: boolean): Promise<Command[]>;
  /** Reads an entry of `failed`, or throws why it is no job. */
  readFailed(entry: string): FailedEntry;
  /** The payload of an entry of `failed`, without its counts and its error. */
  resetFailed(entry: string): string;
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
  /** When the worker started, by the clock. */
  readonly since: number;
  /** Its jobs, oldest first. */
  readonly jobs: RunningJob[];
  /** The jobs that Redis shows so far, if that is known. */
  readonly published: ReadonlySet<RunningJob> | undefined;
  /** Converts a time of the clock (default: now) to the time of Redis. */
  readonly redisTime: (time?: number) => number;
}

/** What an entry says of its job. In a sorted set, the score is `failedAt`. */
export type FailedEntry =
  & Omit<FailedJob, "retry" | "remove" | "failedAt">
  & { failedAt?: Date };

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
