import { DEFAULT_QUEUE, isName } from "../names.ts";
import type { Batcher } from "./batcher.ts";
import {
  CRASHES,
  describeError,
  type Engine,
  integer,
  type Loan,
  type Payload,
} from "./engine.ts";
import { withFields } from "./json_fields.ts";
import { enqueue, OURS } from "./keys.ts";
import type { Command, Counter, Worker } from "./script.ts";

/** After this many workers have died with a job, it is given up. */
const MAX_CRASHES = 5;

/** A payload in the hash of a worker. */
export interface Held {
  readonly field: string;
  /** Empty for a job on its way from a schedule to its queue. */
  readonly queue: string;
  readonly text: string;
}

/** How many workers have died while they held a job. */
export function crashesOf(payload: Payload): number {
  return integer(payload.fields[CRASHES]) ?? 0;
}

/**
 * The payloads that one worker holds, this one or a dead one, and the ways out
 * of there. Each move happens only if the payload is still held, so it may be
 * repeated, and two workers may race for it.
 */
export class Holdings {
  readonly id: string;
  readonly worker: Worker;
  readonly #redis: Batcher;
  readonly #engine: Engine;

  constructor(redis: Batcher, engine: Engine, id: string) {
    this.id = id;
    this.worker = [engine.prefix + OURS, id];
    this.#redis = redis;
    this.#engine = engine;
  }

  /** Stores a payload elsewhere, lets it go, and counts the attempt. */
  move(
    field: string,
    store: Command[],
    counters: Counter[] = [],
  ): Promise<void> {
    const { worker } = this;
    return this.#redis.step({ op: "move", worker, field, store, counters });
  }

  /** Describes a held job for the engine. */
  loan(payload: Payload, queue: string): Loan {
    return { payload, queue, worker: this.id, since: Date.now() };
  }

  /** Sends a job that has become due to its queue. */
  async promote(held: Held): Promise<void> {
    const engine = this.#engine;
    let due: { queue: string; text: string };
    try {
      due = engine.promote(engine.read(held.text));
    } catch (error) {
      return await this.refuse(held, error);
    }
    await this.move(held.field, enqueue(engine, due.queue, due.text, "back"));
  }

  /** Puts what is no job among the dead, whole and with the cause. */
  async refuse({ field, queue, text }: Held, cause: unknown): Promise<void> {
    const args = [text];
    // The client has replaced any bytes that are not UTF-8.
    if (text.includes("\uFFFD")) {
      const { worker } = this;
      args.push(
        await this.#redis.step({ op: "read", worker, field, hex: true }),
      );
    }
    const stub = this.#engine.wrap(args);
    await this.#bury(field, this.loan(stub, queue || DEFAULT_QUEUE), cause);
  }

  /** Gives the fields of all that is held. */
  fields(): Promise<string[]> {
    return this.#redis.step({ op: "fields", worker: this.worker });
  }

  /** Puts payloads back in their old order. `crashed` counts against the jobs. */
  async putBack(fields: string[], crashed: boolean): Promise<void> {
    const { worker } = this;
    const latestFirst = fields.toSorted((a, b) => parseInt(b) - parseInt(a));
    const all = await Promise.all(latestFirst.map(async (field) => ({
      field,
      queue: field.slice(field.indexOf(":") + 1),
      text: await this.#redis.step<string>({ op: "read", worker, field }),
    })));
    await Promise.all(
      all.filter(({ text }) => typeof text === "string").map((held) =>
        isName(held.queue) ? this.#requeue(held, crashed) : this.promote(held)
      ),
    );
  }

  /** Puts all back, and then removes every trace of the worker. */
  async windUp(how: "crashed" | "resigned"): Promise<void> {
    await this.putBack(await this.fields(), how === "crashed");
    await this.#redis.step({
      op: "forget",
      worker: this.worker,
      resign: how === "resigned",
      commands: this.#engine.hide(this.id),
    });
  }

  async #requeue(held: Held, crashed: boolean): Promise<void> {
    const { field, queue } = held;
    let payload: Payload;
    try {
      payload = this.#engine.read(held.text);
    } catch (error) {
      return await this.refuse(held, error);
    }
    const crashes = crashesOf(payload) + 1;
    if (crashed && crashes >= MAX_CRASHES) {
      const error = new Error(
        `${crashes} workers died while they ran this job`,
      );
      error.name = "WorkerLostError";
      return await this.#bury(field, this.loan(payload, queue), error);
    }
    const text = crashed
      ? withFields(held.text, { ...payload.stamp, [CRASHES]: `${crashes}` })
      : held.text;
    await this.move(field, enqueue(this.#engine, queue, text, "front"));
  }

  async #bury(field: string, loan: Loan, cause: unknown): Promise<void> {
    const engine = this.#engine;
    const failure = { ...describeError(cause), backtrace: [] };
    const store = await engine.bury(loan, failure, true);
    await this.move(field, store, engine.counters(this.id, true));
    const { name, id } = loan.payload;
    console.error(`Job ${JSON.stringify(name)} (${id}) was given up: ${cause}`);
  }
}
