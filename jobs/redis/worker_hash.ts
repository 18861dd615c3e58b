import { clock } from "../../internal/clock.ts";
import { describeError } from "../describe_error.ts";
import { DEFAULT_QUEUE, isName } from "../names_and_ids.ts";
import {
  type JobFormat,
  KEY_PREFIX,
  pushCommands,
  type RunningJob,
} from "./format.ts";
import { withFields } from "./json_fields.ts";
import { CRASHES_FIELD, integer, type Payload } from "./payload.ts";
import type { StepBatcher } from "./step_batcher.ts";
import type { Command, Counter, WorkerRef } from "./lua_steps.ts";

/** After this many workers have died with a job, it is given up. */
const MAX_CRASHES = 5;

/** A payload in the hash of a worker. */
export interface HeldPayload {
  readonly field: string;
  /** Empty for a job on its way from a schedule to its queue. */
  readonly queue: string;
  readonly text: string;
}

/** How many workers have died while they held a job. */
export function crashesOf(payload: Payload): number {
  return integer(payload.fields[CRASHES_FIELD]) ?? 0;
}

/**
 * The payloads that one worker holds, this one or a dead one, and the ways out
 * of there. Each move happens only if the payload is still held, so it may be
 * repeated, and two workers may race for it.
 */
export class WorkerHash {
  readonly id: string;
  readonly worker: WorkerRef;
  readonly redis: StepBatcher;
  readonly format: JobFormat;

  constructor(redis: StepBatcher, format: JobFormat, id: string) {
    this.id = id;
    this.worker = [format.prefix + KEY_PREFIX, id];
    this.redis = redis;
    this.format = format;
  }

  /** Stores a payload elsewhere and counts the attempt, if it is still held. */
  async move(
    field: string,
    store: Command[],
    counters: Counter[] = [],
  ): Promise<boolean> {
    const { redis, worker } = this;
    const step = { op: "move", worker, field, store, counters } as const;
    return Number(await redis.step(step)) === 1;
  }

  /** Describes a held job for the format. */
  describe({ field, queue }: HeldPayload, payload: Payload): RunningJob {
    const slot = parseInt(field);
    queue ||= DEFAULT_QUEUE;
    return { payload, queue, worker: this.id, slot, since: clock.now() };
  }

  /** Sends a job that has become due to its queue. */
  async promote(held: HeldPayload): Promise<void> {
    const { format } = this;
    let due: { queue: string; text: string };
    try {
      due = format.promote(format.read(held.text));
    } catch (error) {
      return await this.giveUpMalformed(held, error);
    }
    const { queue, text } = due;
    await this.move(held.field, pushCommands(format, queue, text, "back"));
  }

  /** Puts what is no job among the dead, whole and with the cause. */
  async giveUpMalformed(
    held: HeldPayload,
    cause: unknown,
  ): Promise<void> {
    const { field, text } = held;
    const args = [text];
    // The client has replaced any bytes that are not UTF-8.
    if (text.includes("\uFFFD")) {
      const { redis, worker } = this;
      args.push(await redis.step({ op: "read", worker, field, hex: true }));
    }
    const stub = this.format.malformedJob(args);
    await this.#giveUp(field, this.describe(held, stub), cause);
  }

  /** Returns the fields of all that is held. */
  fields(): Promise<string[]> {
    return this.redis.run(["HKEYS", `${this.worker[0]}held:${this.id}`]);
  }

  /** Puts payloads back in their old order. `crashed` counts against the jobs. */
  async requeue(fields: string[], crashed: boolean): Promise<void> {
    const { worker } = this;
    const latestFirst = fields.toSorted((a, b) => parseInt(b) - parseInt(a));
    const all = await Promise.all(latestFirst.map(async (field) => ({
      field,
      queue: field.slice(field.indexOf(":") + 1),
      text: await this.redis.step<string>({ op: "read", worker, field }),
    })));
    await Promise.all(
      all.filter(({ text }) => typeof text === "string").map((held) =>
        isName(held.queue)
          ? this.#requeueOne(held, crashed)
          : this.promote(held)
      ),
    );
  }

  /** Puts all back, and then removes every trace of the worker. */
  async releaseAll(how: "crashed" | "resigned"): Promise<void> {
    await this.requeue(await this.fields(), how === "crashed");
    await this.redis.step({
      op: "unregister",
      worker: this.worker,
      resign: how === "resigned",
      commands: this.format.removeStatus(this.id),
    });
  }

  async #requeueOne(held: HeldPayload, crashed: boolean): Promise<void> {
    const { field, queue } = held;
    let payload: Payload;
    try {
      payload = this.format.read(held.text);
    } catch (error) {
      return await this.giveUpMalformed(held, error);
    }
    const crashes = crashesOf(payload) + 1;
    if (crashed && crashes >= MAX_CRASHES) {
      const error = new Error(
        `${crashes} workers died while they ran this job`,
      );
      error.name = "WorkerLostError";
      return await this.#giveUp(field, this.describe(held, payload), error);
    }
    const changes = { ...payload.idField, [CRASHES_FIELD]: `${crashes}` };
    const text = crashed ? withFields(held.text, changes) : held.text;
    await this.move(field, pushCommands(this.format, queue, text, "front"));
  }

  async #giveUp(field: string, job: RunningJob, cause: unknown): Promise<void> {
    const format = this.format;
    const failure = { ...describeError(cause), backtrace: [] };
    const store = await format.giveUp(job, failure, true);
    await this.move(field, store, format.counters(this.id, true));
    const { name, id } = job.payload;
    console.error(`Job ${JSON.stringify(name)} (${id}) was given up: ${cause}`);
  }
}
