import { warnUnknownOptions } from "../../internal/options.ts";
import type { Broker, BrokerSession, NewJob, SessionOwner } from "../broker.ts";
import type { FailedJob } from "../types.ts";
import { ResqueFormat } from "./resque_format.ts";
import { RedisBroker } from "./redis_broker.ts";
import type { RedisBrokerOptions } from "./types.ts";

/**
 * Stores jobs in Redis, in Resque's format. A crashed worker loses no job.
 *
 * @example
 * ```ts
 * import { Jobs } from "@maxgo/dispatch/jobs";
 * import { ResqueBroker } from "@maxgo/dispatch/jobs/redis";
 * import { Redis } from "ioredis";
 *
 * const connect = () => new Redis("redis://127.0.0.1:6379");
 * const jobs = new Jobs({ broker: new ResqueBroker({ connect }) });
 * jobs.define("Greet", { run: ([name]) => console.log(`Hello, ${name}`) });
 * await jobs.close();
 * ```
 */
export class ResqueBroker implements Broker {
  readonly #broker: RedisBroker;

  /** Connects only when first used. The default namespace is `"resque"`. */
  constructor(options: RedisBrokerOptions) {
    this.#broker = new RedisBroker(
      options,
      (prefix) => new ResqueFormat(prefix),
      "resque",
    );
    warnUnknownOptions("ResqueBroker", options, ["connect", "namespace"]);
  }

  /** Stores a job in its queue, or among the delayed jobs. */
  push(job: NewJob): Promise<void> {
    return this.#broker.push(job);
  }

  /** Starts a session for a worker, which then appears in Resque's tools. */
  open(worker: SessionOwner): BrokerSession {
    return this.#broker.open(worker);
  }

  /** Lists Resque's failed list, newest first. It includes Ruby's jobs. */
  failed(): AsyncIterable<FailedJob> {
    return this.#broker.failed();
  }

  /** Closes the connections of `push` and `failed`. */
  close(): Promise<void> {
    return this.#broker.close();
  }
}
