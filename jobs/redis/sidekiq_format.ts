import type { NewJob } from "../broker.ts";
import type { Failure } from "../describe_error.ts";
import { DEFAULT_QUEUE, isName, newId } from "../names_and_ids.ts";
import {
  type FailedEntry,
  type JobFormat,
  pushCommands,
  type RunningJob,
  seconds,
  thisProcess,
  type WorkerStatus,
} from "./format.ts";
import { members, withFields } from "./json_fields.ts";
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

const DAY = 86_400;
/** How many seconds a worker shows in Sidekiq after its last heartbeat. */
const STATUS_TTL = 60;

/** The format of Sidekiq 6, 7 and 8. */
export class SidekiqFormat implements JobFormat {
  readonly prefix: string;
  readonly front = "RIGHT";
  readonly retryKey: string;
  readonly schedules: Schedule[];
  readonly failed: JobFormat["failed"];
  readonly #deadLimits: { max: number; ttl: number };
  #today: { day: number; success: Counter[]; failure: Counter[] } | undefined;

  constructor(prefix: string, deadLimits: { max: number; ttl: number }) {
    this.prefix = prefix;
    this.retryKey = `${prefix}retry`;
    this.schedules = [this.retryKey, `${prefix}schedule`]
      .map((key) => ({ kind: "zset", key, shared: true }));
    this.failed = { kind: "zset", key: `${prefix}dead` };
    this.#deadLimits = deadLimits;
  }

  signalsKey(worker: string): string {
    return `${this.prefix}${worker}-signals`;
  }

  push({ id, name, json, queue, at, retries }: NewJob): Step[] {
    const now = seconds(Date.now());
    const { args, dispatch_args } = argsFields(json);
    const text = `{${
      members({
        class: stringify(name),
        args,
        dispatch_args,
        queue: stringify(queue),
        jid: stringify(id),
        // Never absent: Ruby would drop the job if it lacked the class.
        retry: String(Number.isSafeInteger(retries) ? retries : true),
        created_at: now,
        enqueued_at: at === undefined ? now : undefined,
      })
    }}`;
    const commands = at === undefined
      ? pushCommands(this, queue, text, "back")
      : [["ZADD", `${this.prefix}schedule`, seconds(at), text]];
    return [{ op: "run", commands }];
  }

  read(stored: string): Payload {
    const { text, fields, name, args } = parsePayload(stored);
    const id = isName(fields.jid) ? fields.jid : newId();
    return {
      text,
      fields,
      name,
      args,
      id,
      // The first failure sets the count to 0.
      attempt: Math.max(1, (integer(fields.retry_count) ?? -1) + 2),
      retries: retriesOf(fields),
      idField: id === fields.jid ? {} : { jid: stringify(id) },
    };
  }

  promote({ text, fields }: Payload): { queue: string; text: string } {
    return {
      queue: isName(fields.queue) ? fields.queue : DEFAULT_QUEUE,
      text: withFields(text, { enqueued_at: seconds(Date.now()) }),
    };
  }

  async retry(
    job: RunningJob,
    failure: Failure,
    delay: number,
  ): Promise<Command[]> {
    const text = await withFailure(job, failure);
    return [["ZADD", this.retryKey, seconds(Date.now() + delay), text]];
  }

  async giveUp(
    job: RunningJob,
    failure: Failure,
    keep: boolean,
  ): Promise<Command[]> {
    const { retry, dead } = job.payload.fields;
    if (!keep && (retry === false || dead === false)) return [];
    const { key } = this.failed;
    const { max, ttl } = this.#deadLimits;
    const now = Date.now();
    return [
      ["ZADD", key, seconds(now), await withFailure(job, failure)],
      ["ZREMRANGEBYSCORE", key, "-inf", seconds(Math.max(now - ttl, -1e15))],
      ["ZREMRANGEBYRANK", key, 0, -Math.min(max, 2 ** 32) - 1],
    ];
  }

  readFailed(entry: string): FailedEntry {
    const { name, args, fields } = parsePayload(entry);
    const { jid, queue, error_message: error } = fields;
    return {
      jobId: isName(jid) ? jid : undefined,
      name,
      queue: isName(queue) ? queue : DEFAULT_QUEUE,
      args,
      error: typeof error === "string" ? error : "",
    };
  }

  resetFailed(entry: string): string {
    return withFields(entry, {
      enqueued_at: seconds(Date.now()),
      retry_count: undefined,
      failed_at: undefined,
      retried_at: undefined,
      error_class: undefined,
      error_message: undefined,
      error_backtrace: undefined,
      [CRASHES_FIELD]: undefined,
    });
  }

  malformedJob(args: string[]): Payload {
    return this.read(withFields(
      stringify({ class: MALFORMED_CLASS, args, retry: 0 }),
      { created_at: seconds(Date.now()) },
    ));
  }

  counters(_worker: string, failed: boolean): Counter[] {
    const day = Math.floor(Date.now() / 1000 / DAY);
    if (day !== this.#today?.day) {
      const date = new Date(day * DAY * 1000).toISOString().slice(0, 10);
      const of = (stat: string): Counter[] => [
        [`${this.prefix}stat:${stat}`],
        [`${this.prefix}stat:${stat}:${date}`, 5 * 365 * DAY],
      ];
      const success = of("processed");
      this.#today = { day, success, failure: [...success, ...of("failed")] };
    }
    return failed ? this.#today.failure : this.#today.success;
  }

  newWorkerId(): string {
    const { host, pid } = thisProcess();
    return `${host}:${pid}:${newId().slice(0, 12)}`;
  }

  publishStatus(
    { id, owner, since, jobs, published, redisTime }: WorkerStatus,
  ): Command[] {
    const key = this.prefix + id;
    const { host, pid } = thisProcess();
    const slots = Object.values(owner.dispatches)
      .reduce((sum, { maxGo }) => sum + maxGo, 0);
    const concurrency = Math.min(slots, 2 ** 31 - 1);
    const info = {
      hostname: host,
      pid,
      started_at: redisTime(since) / 1000,
      tag: "",
      concurrency,
      queues: Object.keys(owner.dispatches),
      labels: ["dispatch"],
      identity: id,
    };
    const state = {
      info: stringify(info),
      concurrency,
      busy: jobs.length,
      beat: seconds(redisTime()),
      quiet: String(!owner.fetching),
    };
    const running = new Set(jobs);
    const ended = [...published ?? []].filter((job) => !running.has(job));
    const started = jobs.filter((job) => !published?.has(job)).map((job) => [
      job.slot,
      stringify({
        queue: job.queue,
        payload: shortened(job.payload, job.payload.name),
        run_at: Math.floor(redisTime(job.since) / 1000),
      }),
    ]);
    return [
      ["SADD", `${this.prefix}processes`, id],
      ["HSET", key, ...Object.entries(state).flat()],
      ["EXPIRE", key, STATUS_TTL],
      ...workKeys(key).flatMap((hash): Command[] => [
        ...published ? [] : [["DEL", hash]],
        ...ended.map(({ slot }) => ["HDEL", hash, slot]),
        ...started.map((entry) => ["HSET", hash, ...entry]),
        ["EXPIRE", hash, STATUS_TTL],
      ]),
    ];
  }

  removeStatus(worker: string): Command[] {
    const key = this.prefix + worker;
    return [
      ["SREM", `${this.prefix}processes`, worker],
      ["DEL", key, ...workKeys(key), this.signalsKey(worker)],
    ];
  }
}

/** Sidekiq renamed the hash of a worker's jobs in 6.4.2. */
function workKeys(key: string): string[] {
  return [`${key}:workers`, `${key}:work`];
}

/** The retry count of a payload. `true` is none: it leaves that to the worker. */
function retriesOf(fields: Record<string, unknown>): number | undefined {
  const { retry, retry_for: period, failed_at: first } = fields;
  if (retry === false) return 0;
  if (typeof period !== "number") return integer(retry);
  if (typeof first !== "number") return Infinity;
  // Sidekiq 8 writes milliseconds. As seconds, they would be past the year 5000.
  const since = first > 1e11 ? first : first * 1000;
  return Date.now() < since + period * 1000 ? Infinity : 0;
}

async function withFailure(job: RunningJob, failure: Failure): Promise<string> {
  const { text, fields, attempt, idField } = job.payload;
  const { retry_queue: retryQueue, backtrace } = fields;
  const lines = failure.backtrace.slice(0, integer(backtrace));
  const when = fields.failed_at == null ? "failed_at" : "retried_at";
  return withFields(text, {
    ...idField,
    queue: stringify(isName(retryQueue) ? retryQueue : job.queue),
    error_class: stringify(failure.kind),
    error_message: stringify(failure.message),
    ...backtrace
      ? { error_backtrace: stringify(await encodeBacktrace(lines)) }
      : {},
    retry_count: String(attempt - 1),
    [when]: seconds(Date.now()),
    [CRASHES_FIELD]: undefined,
  });
}

/** A backtrace as Sidekiq stores it: JSON, then zlib, then Base64. */
async function encodeBacktrace(lines: string[]): Promise<string> {
  const packed = new Blob([stringify(lines)]).stream()
    .pipeThrough(new CompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(packed).arrayBuffer());
  return btoa(String.fromCharCode(...bytes));
}
