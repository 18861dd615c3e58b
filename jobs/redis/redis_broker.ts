import {
  checkFunction,
  checkObject,
  checkString,
} from "../../internal/check.ts";
import type { Connect } from "../../internal/redis/connection.ts";
import type { Broker, BrokerSession, NewJob, SessionOwner } from "../broker.ts";
import { checkName } from "../names_and_ids.ts";
import { PendingPromises } from "../pending_promises.ts";
import { StepBatcher } from "./step_batcher.ts";
import type { JobFormat } from "./format.ts";
import { WorkerSession } from "./worker_session.ts";
import { FailedJobs } from "./failed_jobs.ts";
import type { FailedJob } from "../types.ts";
import type { RedisBrokerOptions } from "./types.ts";

/** A broker on Redis, in the format of any engine. */
export class RedisBroker implements Broker {
  readonly #connect: Connect;
  readonly #format: JobFormat;
  readonly #pushes = new PendingPromises();
  /** These are made anew after `close`, since another `Jobs` may share the broker. */
  #redis: StepBatcher | undefined;
  #failed: FailedJobs | undefined;

  constructor(
    options: RedisBrokerOptions,
    makeFormat: (prefix: string) => JobFormat,
    defaultNamespace: string,
  ) {
    const { connect, namespace = defaultNamespace } = checkObject(
      "options",
      options,
    );
    this.#connect = checkFunction("connect", connect);
    if (checkString("namespace", namespace)) checkName("namespace", namespace);
    this.#format = makeFormat(namespace && `${namespace}:`);
  }

  async push(job: NewJob): Promise<void> {
    const redis = this.#redis ??= new StepBatcher(this.#connect, "microtask");
    const [stored, ...extras] = this.#format.push(job)
      .map((step) => redis.step(step));
    this.#pushes.add(stored!);
    // Once the job is stored it will run, so the caller must not hear of a failure.
    if (extras.length) await Promise.allSettled(extras);
    await stored;
  }

  open(worker: SessionOwner): BrokerSession {
    return new WorkerSession(this.#connect, this.#format, worker);
  }

  failed(): AsyncIterable<FailedJob> {
    return (this.#failed ??= new FailedJobs(this.#connect, this.#format))
      .list();
  }

  async close(): Promise<void> {
    const [redis, failed] = [this.#redis, this.#failed];
    this.#redis = this.#failed = undefined;
    await Promise.all([this.#pushes.settled(), failed?.close()]);
    redis?.close();
  }
}
