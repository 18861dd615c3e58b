import type { NewJob } from "../broker.ts";
import type { Failure } from "../describe_error.ts";
import { DEFAULT_QUEUE, isName, newId } from "../names_and_ids.ts";
import {
  type FailedEntry,
  type JobFormat,
  KEY_PREFIX,
  pushCommands,
  type RunningJob,
  seconds,
  thisProcess,
  type WorkerStatus,
} from "./format.ts";
import { fieldText, members, withFields } from "./json_fields.ts";
import {
  argsFields,
  CRASHES_FIELD,
  integer,
  MALFORMED_CLASS,
  parsePayload,
  type Payload,
  shortened,
} from "./payload.ts";
import type { Command, Counter, Schedule, Step } from "./lua_steps.ts";

const { stringify } = JSON;

/** How many seconds a delayed job's own fields outlast the time it was due. */
const EXTRAS_TTL = 30 * 86_400;

const NO_COUNTS = { dispatch_attempt: undefined, [CRASHES_FIELD]: undefined };

/** The format of Resque and resque-scheduler. */
export class ResqueFormat implements JobFormat {
  readonly prefix: string;
  readonly front = "LEFT";
  /** Ours, since Resque's scheduler would strip a job of its attempt count. */
  readonly retryKey: string;
  readonly schedules: Schedule[];
  readonly failed: JobFormat["failed"];
  readonly pauseKey: string;
  readonly #extras: string;

  constructor(prefix: string) {
    this.prefix = prefix;
    this.retryKey = `${prefix}${KEY_PREFIX}retry`;
    this.#extras = `${prefix}${KEY_PREFIX}delayed:`;
    // resque-scheduler names its lock with the namespace, which is then added again.
    const lock = `${prefix}${prefix}resque_scheduler_master_lock`;
    this.schedules = [
      { kind: "zset", key: this.retryKey, shared: false },
      { kind: "delayed", prefix, extras: this.#extras, lock },
    ];
    this.failed = { kind: "list", key: `${prefix}failed` };
    this.pauseKey = `${prefix}pause-all-workers`;
  }

  push({ id, name, json, queue, at, retries }: NewJob): Step[] {
    const { args, dispatch_args } = argsFields(json);
    const job = members({ class: stringify(name), args });
    const ours = members({
      dispatch_id: stringify(id),
      dispatch_retry: Number.isSafeInteger(retries) ? `${retries}` : undefined,
      dispatch_args,
    });
    if (at === undefined) {
      const commands = pushCommands(this, queue, `{${job},${ours}}`, "back");
      return [{ op: "run", commands }];
    }
    // Resque cancels a delayed job by comparing bytes, so our fields wait apart.
    const entry = `{${job},"queue":${stringify(queue)}}`;
    const second = Math.ceil(Math.min(at, Number.MAX_SAFE_INTEGER) / 1000);
    const { prefix } = this;
    return [{
      op: "run",
      commands: [
        ["ZADD", `${prefix}delayed_queue_schedule`, `${second}`, `${second}`],
        ["SADD", `${prefix}timestamps:${entry}`, `delayed:${second}`],
        ["RPUSH", `${prefix}delayed:${second}`, entry],
      ],
    }, {
      op: "saveExtras",
      extras: `${this.#extras}${second}:`,
      entry,
      text: ours,
      until: `${second + EXTRAS_TTL}`,
    }];
  }

  read(stored: string): Payload {
    const { text, fields, name, args } = parsePayload(stored, []);
    const id = isName(fields.dispatch_id) ? fields.dispatch_id : newId();
    return {
      text,
      fields,
      name,
      args,
      id,
      attempt: Math.max(1, integer(fields.dispatch_attempt) ?? 1),
      retries: integer(fields.dispatch_retry),
      idField: id === fields.dispatch_id ? {} : { dispatch_id: stringify(id) },
    };
  }

  promote(
    { text, fields: { queue } }: Payload,
  ): { queue: string; text: string } {
    if (isName(queue)) return { queue, text };
    throw new TypeError("The delayed payload names no queue");
  }

  retry(
    { payload, queue }: RunningJob,
    _: Failure,
    delay: number,
  ): Promise<Command[]> {
    const text = withFields(payload.text, {
      ...payload.idField,
      queue: stringify(queue),
      dispatch_attempt: `${payload.attempt + 1}`,
      [CRASHES_FIELD]: undefined,
    });
    const due = seconds(Date.now() + delay);
    return Promise.resolve([["ZADD", this.retryKey, due, text]]);
  }

  giveUp(
    { payload, queue, worker }: RunningJob,
    failure: Failure,
  ): Promise<Command[]> {
    const [day, time] = new Date().toISOString().split(/[T.]/);
    const entry = members({
      failed_at: stringify(`${day!.replaceAll("-", "/")} ${time} UTC`),
      // Without its counts, a job that is requeued by hand starts afresh.
      payload: withFields(payload.text, { ...payload.idField, ...NO_COUNTS }),
      exception: stringify(failure.kind),
      error: stringify(failure.message),
      backtrace: stringify(failure.backtrace),
      worker: stringify(worker),
      queue: stringify(queue),
    });
    return Promise.resolve([["RPUSH", this.failed.key, `{${entry}}`]]);
  }

  readFailed(entry: string): FailedEntry {
    const { queue, error, failed_at: time } = Object(JSON.parse(entry));
    const payload = fieldText(entry, "payload") ?? "null";
    const { name, args, fields: { dispatch_id: id } } = parsePayload(
      payload,
      [],
    );
    return {
      jobId: isName(id) ? id : undefined,
      name,
      queue: isName(queue) ? queue : DEFAULT_QUEUE,
      args,
      error: typeof error === "string" ? error : "",
      failedAt: parseTime(typeof time === "string" ? time : ""),
    };
  }

  resetFailed(entry: string): string {
    return withFields(fieldText(entry, "payload")!, NO_COUNTS);
  }

  malformedJob(args: string[]): Payload {
    return this.read(stringify({ class: MALFORMED_CLASS, args }));
  }

  counters(worker: string, failed: boolean): Counter[] {
    const of = (key: string): Counter[] => [[key], [`${key}:${worker}`]];
    const processed = of(`${this.prefix}stat:processed`);
    return failed
      ? [...processed, ...of(`${this.prefix}stat:failed`)]
      : processed;
  }

  newWorkerId(queues: string[]): string {
    // Not the bare host: Ruby prunes its host's workers that are no Ruby process.
    const { host, pid } = thisProcess();
    return `${host}-${newId().slice(0, 12)}:${pid}:${queues.join(",")}`;
  }

  publishStatus(status: WorkerStatus): Command[] {
    const { id, since, jobs: [oldest], published, redisTime } = status;
    const key = `${this.prefix}worker:${id}`;
    const stamp = (time?: number) => new Date(redisTime(time)).toISOString();
    const commands = [
      ["SADD", `${this.prefix}workers`, id],
      ["HSET", `${this.prefix}workers:heartbeat`, id, stamp()],
      ["SET", `${key}:started`, stamp(since)],
    ];
    // A worker of Resque has one job at a time, so only the oldest can show.
    if (published && published.values().next().value === oldest) {
      return commands;
    }
    if (!oldest) return [...commands, ["DEL", key]];
    const working = members({
      queue: stringify(oldest.queue),
      run_at: stringify(stamp(oldest.since)),
      // Ruby lists this as failed if it prunes the worker. Under another name, a
      // retry of that entry cannot run the job with shortened arguments.
      payload: shortened(oldest.payload, `${oldest.payload.name} (shortened)`),
      // node-resque lists the jobs under this name.
      worker: stringify(id.split(":", 2).join(":")),
    });
    return [...commands, ["SET", key, `{${working}}`]];
  }

  removeStatus(worker: string): Command[] {
    const { prefix } = this;
    return [
      ["SREM", `${prefix}workers`, worker],
      ["HDEL", `${prefix}workers:heartbeat`, worker],
      ["DEL", `${prefix}worker:${worker}`, `${prefix}worker:${worker}:started`],
      ["DEL", `${prefix}stat:processed:${worker}`],
      ["DEL", `${prefix}stat:failed:${worker}`],
    ];
  }
}

/** Ruby writes the name of its zone. One that `Date` does not know counts as UTC. */
function parseTime(text: string): Date {
  const times = [text, text.replace(/ [A-Z]+$/, " UTC")].map(Date.parse);
  return new Date(times.find(Number.isFinite) ?? 0);
}
