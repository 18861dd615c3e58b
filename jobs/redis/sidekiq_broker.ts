import { checkCount, checkObject, checkTimeout } from "../../internal/check.ts";
import { warnUnknownOptions } from "../../internal/options.ts";
import type { Retry } from "../../mod.ts";
import type { Broker, BrokerSession, NewJob, SessionOwner } from "../broker.ts";
import type { FailedJob } from "../types.ts";
import { SidekiqFormat } from "./sidekiq_format.ts";
import { RedisBroker } from "./redis_broker.ts";
import type { SidekiqBrokerOptions } from "./types.ts";

function backOff(_error: unknown, attempt: number): number {
  const jitter = Math.floor(Math.random() * 10 * attempt);
  return ((attempt - 1) ** 4 + 15 + jitter) * 1000;
}

/**
 * Stores jobs in Redis, in the format of Sidekiq 6, 7 and 8. A crashed worker
 * loses no job.
 *
 * @example
 * ```ts
 * import { Jobs } from "@maxgo/dispatch/jobs";
 * import { SidekiqBroker } from "@maxgo/dispatch/jobs/redis";
 * import { Redis } from "ioredis";
 *
 * const connect = () => new Redis("redis://127.0.0.1:6379");
 * const jobs = new Jobs({ broker: new SidekiqBroker({ connect }) });
 * jobs.define("Greet", { run: ([name]) => console.log(`Hello, ${name}`) });
 * await jobs.close();
 * ```
 */
export class SidekiqBroker implements Broker {
  /** Sidekiq's default: 25 retries, over about 20 days. */
  readonly retry: Retry = { times: 25, delay: backOff };
  readonly #broker: RedisBroker;

  /** Connects only when first used. By default there is no namespace. */
  constructor(options: SidekiqBrokerOptions) {
    const { dead = {} } = checkObject("options", options);
    // The defaults are Sidekiq's own.
    const { max = 10_000, ttl = 180 * 86_400_000 } = checkObject("dead", dead);
    const limits = {
      max: checkCount("dead.max", max),
      ttl: checkTimeout("dead.ttl", ttl),
    };
    warnUnknownOptions("SidekiqBroker", options, [
      "connect",
      "namespace",
      "dead",
    ]);
    warnUnknownOptions("SidekiqBroker's dead", dead, ["max", "ttl"]);
    const makeFormat = (prefix: string) => new SidekiqFormat(prefix, limits);
    this.#broker = new RedisBroker(options, makeFormat, "");
  }

  /** Stores a job in its queue, or in the schedule. */
  push(job: NewJob): Promise<void> {
    return this.#broker.push(job);
  }

  /** Starts a session for a worker, which then appears in Sidekiq's tools. */
  open(worker: SessionOwner): BrokerSession {
    return this.#broker.open(worker);
  }

  /** Lists Sidekiq's dead set, newest first. It includes Ruby's jobs. */
  failed(): AsyncIterable<FailedJob> {
    return this.#broker.failed();
  }

  /** Closes the connections of `push` and `failed`. */
  close(): Promise<void> {
    return this.#broker.close();
  }
}
