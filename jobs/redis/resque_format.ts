import type { NewJob } from "../broker.ts";
import { isName, newId } from "../names_and_ids.ts";
import {
  CRASHES_FIELD,
  type Failure,
  integer,
  type JobFormat,
  KEY_PREFIX,
  MALFORMED_CLASS,
  parsePayload,
  type Payload,
  pushCommands,
  readArgs,
  type RunningJob,
  seconds,
  thisProcess,
  type WorkerStatus,
} from "./format.ts";
import { members, withFields } from "./json_fields.ts";
import type { Command, Counter, Source, Step } from "./lua_script.ts";

const { stringify } = JSON;

/** How many seconds a delayed job's own fields outlast the time it was due. */
const EXTRAS_TTL = 30 * 86_400;

/** The format of Resque and resque-scheduler. */
export class ResqueFormat implements JobFormat {
  readonly prefix: string;
  readonly front = "LEFT";
  /** Ours, since Resque's scheduler would strip a job of its attempt count. */
  readonly retryKey: string;
  readonly #extras: string;

  constructor(prefix: string) {
    this.prefix = prefix;
    this.retryKey = `${prefix}${KEY_PREFIX}retry`;
    this.#extras = `${prefix}${KEY_PREFIX}delayed:`;
  }

  push({ id, name, json, queue, at, retries }: NewJob): Step[] {
    const job = members({ class: stringify(name), args: json });
    const ours = members({
      dispatch_id: stringify(id),
      dispatch_retry: Number.isSafeInteger(retries) ? `${retries}` : undefined,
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

  read(text: string): Payload {
    const fields = parsePayload(text);
    const id = isName(fields.dispatch_id) ? fields.dispatch_id : newId();
    return {
      text,
      fields,
      id,
      name: fields.class,
      args: readArgs(fields.args ?? []),
      attempt: Math.max(1, integer(fields.dispatch_attempt) ?? 1),
      retries: integer(fields.dispatch_retry),
      idField: id === fields.dispatch_id ? {} : { dispatch_id: stringify(id) },
    };
  }

  schedules(): Source[] {
    const now = seconds(Date.now());
    return [
      { kind: "zset", key: this.retryKey, now },
      { kind: "delayed", prefix: this.prefix, extras: this.#extras, now },
    ];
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
      payload: withFields(payload.text, {
        dispatch_attempt: undefined,
        [CRASHES_FIELD]: undefined,
      }),
      exception: stringify(failure.kind),
      error: stringify(failure.message),
      backtrace: stringify(failure.backtrace),
      worker: stringify(worker),
      queue: stringify(queue),
    });
    return Promise.resolve([["RPUSH", `${this.prefix}failed`, `{${entry}}`]]);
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

  publishStatus({ id, since, runningJobs: [oldest] }: WorkerStatus): Command[] {
    const key = `${this.prefix}worker:${id}`;
    // A worker of Resque has one job at a time, so only one can show.
    const working = oldest && members({
      queue: stringify(oldest.queue),
      run_at: stringify(new Date(oldest.since)),
      payload: oldest.payload.text,
      // node-resque lists the jobs under this name.
      worker: stringify(id.split(":", 2).join(":")),
    });
    return [
      ["SADD", `${this.prefix}workers`, id],
      ["HSET", `${this.prefix}workers:heartbeat`, id, new Date().toISOString()],
      ["SET", `${key}:started`, new Date(since).toISOString()],
      working ? ["SET", key, `{${working}}`] : ["DEL", key],
    ];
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
