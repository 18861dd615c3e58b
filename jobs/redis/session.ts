import type {
  BrokerSession,
  Delivery,
  Outcome,
  SessionOwner,
} from "../broker.ts";
import { Naps } from "../naps.ts";
import { Pending } from "../pending.ts";
import { Batcher } from "./batcher.ts";
import { Connection } from "./connection.ts";
import {
  describeError,
  type Engine,
  type Loan,
  type Payload,
  seconds,
} from "./engine.ts";
import { crashesOf, type Held, Holdings } from "./holdings.ts";
import { withFields } from "./json_fields.ts";
import { enqueue, queueKey } from "./keys.ts";
import type { Command } from "./script.ts";
import { Taker } from "./taker.ts";
import type { RedisClient } from "./types.ts";
import { Upkeep } from "./upkeep.ts";

/** From this many crashes on, a job is suspected of causing them. */
const SUSPECT = 2;
/** For how many seconds an idle worker blocks on a queue before it looks again. */
const BLOCK = 4;
/** The pause between tries at a write that must not be lost. */
const PAUSE = 200;
/** How long `close` keeps trying while Redis is away. */
const FAREWELL = 5000;

/** One worker on Redis: it lends it jobs, and records what became of them. */
export class RedisSession implements BrokerSession {
  readonly #connect: () => RedisClient;
  readonly #engine: Engine;
  readonly #redis: Batcher;
  readonly #holdings: Holdings;
  readonly #taker: Taker;
  readonly #upkeep: Upkeep;
  /** A blocking command needs a connection to itself. */
  readonly #watchers = new Map<string, Connection>();
  readonly #loans = new Set<Loan>();
  readonly #endings = new Pending();
  readonly #pauses = new Naps();
  /** The one suspect that this worker runs. */
  #suspect: Loan | undefined;
  #closed: Promise<void> | undefined;

  constructor(connect: () => RedisClient, engine: Engine, owner: SessionOwner) {
    const id = engine.identify(Object.keys(owner.dispatches));
    const redis = this.#redis = new Batcher(connect);
    const holdings = this.#holdings = new Holdings(redis, engine, id);
    const taker = this.#taker = new Taker(redis, holdings, owner.lease);
    this.#connect = connect;
    this.#engine = engine;
    const loans = this.#loans;
    this.#upkeep = new Upkeep({ redis, engine, holdings, taker, owner, loans });
  }

  async take(queue: string, count: number): Promise<Delivery[]> {
    if (this.#closed) return [];
    const { prefix, front } = this.#engine;
    const key = queueKey(prefix, queue);
    const pop = front === "LEFT" ? "LPOP" : "RPOP";
    const taken = await this.#taker.take(
      { kind: "list", key, pop },
      queue,
      count,
    );
    // What was taken meanwhile goes back with all the rest.
    if (this.#closed) return [];
    const deliveries: Delivery[] = [];
    const diverted: Promise<void>[] = [];
    for (const held of taken) {
      const result = this.#lendOrDivert(held);
      if (result instanceof Promise) diverted.push(result);
      else deliveries.push(result);
    }
    // They must be gone before a job runs that may kill this process.
    if (diverted.length) await Promise.all(diverted);
    return deliveries;
  }

  async wait(queue: string): Promise<void> {
    if (this.#closed) return;
    const { prefix, front } = this.#engine;
    const key = queueKey(prefix, queue);
    const watcher = this.#watchers.get(queue) ?? new Connection(this.#connect);
    this.#watchers.set(queue, watcher);
    try {
      // Moving a job onto its own place waits for one, and takes nothing.
      await watcher.call("BLMOVE", key, key, front, front, BLOCK);
    } catch (error) {
      watcher.close();
      if (!this.#closed) throw error;
    }
  }

  close(): Promise<void> {
    return this.#closed ??= this.#close();
  }

  async #close(): Promise<void> {
    for (const watcher of this.#watchers.values()) watcher.close();
    const left = this.#leave();
    await this.#pauses.take(FAREWELL, left);
    this.#pauses.end();
    this.#redis.close();
    await left.catch((error) => {
      console.error(
        `The worker could not sign off. Others will recover its jobs: ${error}`,
      );
    });
  }

  async #leave(): Promise<void> {
    await Promise.all([this.#upkeep.stop(), this.#endings.settled()]);
    await this.#insist(() => this.#holdings.windUp("resigned"));
  }

  /** Gives a delivery, or else the promise that the payload has gone elsewhere. */
  #lendOrDivert(held: Held): Delivery | Promise<void> {
    let payload: Payload;
    try {
      payload = this.#engine.read(held.text);
    } catch (error) {
      return this.#taker.finish(held, this.#holdings.refuse(held, error));
    }
    const loan = this.#holdings.loan(payload, held.queue);
    if (crashesOf(payload) >= SUSPECT) {
      // Jobs that were recovered together would also die together, each time,
      // for the fault of one. So they take turns.
      if (this.#suspect) return this.#postpone(held, payload);
      this.#suspect = loan;
    }
    this.#loans.add(loan);
    const { id, name, args, attempt, retries } = payload;
    const end = (outcome: Outcome) => {
      const ending = this.#end(held, loan, outcome);
      this.#endings.add(ending);
      return ending;
    };
    return { id, name, args, attempt, retries, end };
  }

  #postpone(held: Held, { text, stamp }: Payload): Promise<void> {
    const store = [
      "ZADD",
      this.#engine.retryKey,
      seconds(Date.now() + 1000 * Math.random()),
      withFields(text, { ...stamp, queue: JSON.stringify(held.queue) }),
    ];
    return this.#taker.finish(held, this.#holdings.move(held.field, [store]));
  }

  async #end(held: Held, loan: Loan, outcome: Outcome): Promise<void> {
    const { type } = outcome;
    try {
      const store = await this.#destination(loan, outcome);
      const counts = type === "released"
        ? []
        : this.#engine.counters(loan.worker, type !== "succeeded");
      await this.#insist(() => this.#holdings.move(held.field, store, counts));
    } finally {
      this.#taker.done(held);
      this.#loans.delete(loan);
      if (this.#suspect === loan) this.#suspect = undefined;
    }
  }

  #destination(loan: Loan, outcome: Outcome): Command[] | Promise<Command[]> {
    const engine = this.#engine;
    switch (outcome.type) {
      case "succeeded":
        return [];
      case "released":
        return enqueue(engine, loan.queue, loan.payload.text, "front");
      case "retry":
        return engine.retry(loan, describeError(outcome.error), outcome.delay);
      default: {
        const keep = outcome.type === "invalid";
        return engine.bury(loan, describeError(outcome.error), keep);
      }
    }
  }

  /** Repeats a write until it succeeds, or the session is over. */
  async #insist(write: () => Promise<void>): Promise<void> {
    let cause: unknown;
    while (!this.#pauses.over) {
      try {
        return await write();
      } catch (error) {
        cause = error;
        this.#upkeep.complain(error);
        await this.#pauses.take(PAUSE);
      }
    }
    throw cause ?? new Error("The worker is closed");
  }
}
