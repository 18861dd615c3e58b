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
import { enqueue, WorkerKeys } from "./keys.ts";
import type { Command } from "./script.ts";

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
  readonly keys: WorkerKeys;
  readonly #redis: Batcher;
  readonly #engine: Engine;

  constructor(redis: Batcher, engine: Engine, id: string) {
    this.id = id;
    this.keys = new WorkerKeys(engine.prefix, id);
    this.#redis = redis;
    this.#engine = engine;
  }

  /**
   * A write that changes nothing. A full Redis refuses only the first write of
   * a script, and never this one: so workers can still drain it.
   */
  get evenIfFull(): Command {
    return ["HDEL", this.keys.held, ""];
  }

  /** Stores a payload elsewhere, lets it go, and then does the bookkeeping. */
  async move(
    field: string,
    store: Command[],
    after: Command[] = [],
  ): Promise<void> {
    const { held } = this.keys;
    // In this order, since Redis undoes nothing if a command fails.
    const first = store.length ? [this.evenIfFull, ...store] : [];
    await this.#redis.step({
      op: "run",
      when: ["HEXISTS", held, field],
      is: 1,
      commands: [...first, ["HDEL", held, field], ...after],
    });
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
      const { held } = this.keys;
      args.push(await this.#redis.step({ op: "hex", held, field }));
    }
    const stub = this.#engine.wrap(args);
    await this.#bury(field, this.loan(stub, queue || DEFAULT_QUEUE), cause);
  }

  /** Gives the fields of all that is held. */
  fields(): Promise<string[]> {
    return this.#redis.run(["HKEYS", this.keys.held]);
  }

  /** Puts payloads back in their old order. `crashed` counts against the jobs. */
  async putBack(fields: string[], crashed: boolean): Promise<void> {
    const all = await Promise.all(
      fields.toSorted((a, b) => parseInt(b) - parseInt(a)).map(async (
        field,
      ) => ({
        field,
        queue: field.slice(field.indexOf(":") + 1),
        text: await this.#redis.run<string>(["HGET", this.keys.held, field]),
      })),
    );
    await Promise.all(
      all.filter(({ text }) => typeof text === "string").map((held) =>
        isName(held.queue) ? this.#requeue(held, crashed) : this.promote(held)
      ),
    );
  }

  /** Removes every trace of the worker, unless it has a lease or a payload. */
  async forget(): Promise<void> {
    const { workers, held, lease } = this.keys;
    await this.#redis.step({
      op: "run",
      when: ["EXISTS", held, lease],
      is: 0,
      commands: [["SREM", workers, this.id], ...this.#engine.hide(this.id)],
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
    await this.move(field, store, engine.count(this.id, true));
    const { name, id } = loan.payload;
    console.error(`Job ${JSON.stringify(name)} (${id}) was given up: ${cause}`);
  }
}
