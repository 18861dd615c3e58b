import {
  checkFunction,
  checkObject,
  checkString,
} from "../../internal/check.ts";
import type { Broker, BrokerSession, NewJob, SessionOwner } from "../broker.ts";
import { checkName } from "../names.ts";
import { Pending } from "../pending.ts";
import { Batcher } from "./batcher.ts";
import type { Engine } from "./engine.ts";
import { RedisSession } from "./session.ts";
import type { RedisBrokerOptions, RedisClient } from "./types.ts";

/** A broker on Redis, in the format of any engine. */
export class RedisStore implements Broker {
  readonly #connect: () => RedisClient;
  readonly #engine: Engine;
  readonly #pushes = new Pending();
  /** Made anew after `close`, since another `Jobs` may share the broker. */
  #redis: Batcher | undefined;

  constructor(
    options: RedisBrokerOptions,
    Format: new (prefix: string) => Engine,
    defaultNamespace: string,
  ) {
    const { connect, namespace = defaultNamespace } = checkObject(
      "options",
      options,
    );
    this.#connect = checkFunction("connect", connect);
    if (checkString("namespace", namespace)) checkName("namespace", namespace);
    this.#engine = new Format(namespace && `${namespace}:`);
  }

  async push(job: NewJob): Promise<void> {
    const redis = this.#redis ??= new Batcher(this.#connect);
    const [stored, ...extras] = this.#engine.push(job)
      .map((step) => redis.step(step));
    this.#pushes.add(stored!);
    // Once the job is stored it will run, so the caller must not hear of a failure.
    if (extras.length) await Promise.allSettled(extras);
    await stored;
  }

  open(worker: SessionOwner): BrokerSession {
    return new RedisSession(this.#connect, this.#engine, worker);
  }

  async close(): Promise<void> {
    const redis = this.#redis;
    this.#redis = undefined;
    await this.#pushes.settled();
    redis?.close();
  }
}
