import {
  type Check,
  checkCount,
  checkDelay,
  checkObject,
  numberCheck,
  optional,
  refuse,
} from "../internal/check.ts";
import { warnUnknownOptions } from "../internal/options.ts";
import { ClosedError } from "../mod.ts";
import { encodeArguments } from "./arguments.ts";
import type { Broker } from "./broker.ts";
import {
  type Definition,
  definitionsOf,
  readDefinition,
} from "./definition.ts";
import { MemoryBroker } from "./memory_broker.ts";
import { checkName, DEFAULT_QUEUE, newId } from "./names_and_ids.ts";
import { PendingPromises } from "./pending_promises.ts";
import { schemaError } from "./schema.ts";
import type {
  EnqueueOptions,
  FailedJob,
  Job,
  JobDefinition,
  JobWorker,
  WorkQueueOptions,
} from "./types.ts";
import { Worker } from "./worker.ts";

const ENQUEUE_OPTIONS = ["queue", "delay", "at", "retry"];

/** Stands for `Infinity` in a payload, as JSON has no such number. */
const MAX_RETRIES = 2 ** 31 - 1;

/** Accepts the `lease` of a worker. */
export const checkLease: Check<number> = numberCheck(
  "a number from 1 to 2147483647",
  (value) => value >= 1 && value < 2 ** 31,
);

/**
 * Defines jobs, adds them to a broker, and starts workers that run them. Each job
 * runs at least once.
 *
 * @example
 * ```ts
 * import { Jobs } from "@maxgo/dispatch/jobs";
 *
 * const jobs = new Jobs();
 * const sum = await new Promise((onSuccess) => {
 *   jobs.define("Add", { run: ([a, b]: [number, number]) => a + b, onSuccess });
 *   jobs.work({ default: 4 });
 *   jobs.enqueue("Add", [2, 3], { delay: 10 });
 * });
 * console.log(sum); // 5
 * await jobs.close();
 * ```
 */
export class Jobs {
  readonly #broker: Broker;
  readonly #definitions = new Map<string, Definition>();
  readonly #workers = new Set<Worker>();
  readonly #enqueues = new PendingPromises();
  /** Outlasts the start of `close`, so that running jobs can still add jobs. */
  #accepting = true;
  #closed: Promise<void> | undefined;

  /** Opens no connection yet. The default broker is a `MemoryBroker`. */
  constructor(options: { broker?: Broker | undefined } = {}) {
    const { broker = new MemoryBroker() } = checkObject("options", options);
    warnUnknownOptions("Jobs", options, ["broker"]);
    const methods = [broker?.push, broker?.open, broker?.close];
    if (methods.some((method) => typeof method !== "function")) {
      refuse("broker", "a Broker", broker);
    }
    this.#broker = broker;
    definitionsOf.set(this, this.#definitions);
  }

  /** Defines the job with this name. Throws if the name is already defined. */
  define<Args extends unknown[], Input extends unknown[] = Args>(
    name: string,
    definition: JobDefinition<Args, Input>,
  ): Job<Input> {
    if (this.#definitions.has(checkName("name", name))) {
      refuse("name", "one that is not defined yet", name, RangeError);
    }
    this.#definitions.set(
      name,
      readDefinition(definition as unknown as JobDefinition<unknown[]>),
    );
    return {
      name,
      enqueue: (args, options) => this.enqueue(name, args, options),
    };
  }

  /** Removes a definition, but not its jobs. Returns `false` if there was none. */
  remove(name: string): boolean {
    return this.#definitions.delete(name);
  }

  /**
   * Stores a job in the broker, and resolves to its id. `args` must be plain
   * JSON data of at most 1 MiB. Another process may run the job, so the name does
   * not have to be defined here, except with a `MemoryBroker`.
   */
  enqueue(
    name: string,
    args: unknown[],
    options: EnqueueOptions = {},
  ): Promise<string> {
    const stored = this.#store(name, args, options);
    this.#enqueues.add(stored);
    // A promise of its own, so that an ignored rejection is still reported.
    return stored.then();
  }

  /**
   * Starts a worker. `queues` maps each queue's name to its concurrency limit, or
   * to `{ maxGo, queue }`. If the broker hears nothing from the worker for
   * `lease` milliseconds (default: 30,000), its jobs go back to their queues.
   */
  work(
    queues: Record<string, number | WorkQueueOptions>,
    options: { lease?: number | undefined } = {},
  ): JobWorker {
    const entries = Object.entries(checkObject("queues", queues));
    if (Array.isArray(queues) || entries.length === 0) {
      refuse("queues", "an object of one or more names with a maxGo", queues);
    }
    const limits = new Map(
      entries.map(([name, given]) => [name, readLimits(name, given)]),
    );
    const { lease = 30_000 } = checkObject("options", options);
    checkLease("lease", lease);
    warnUnknownOptions("jobs.work", options, ["lease"]);
    if (this.#closed) throw closedError();
    const worker: Worker = new Worker({
      broker: this.#broker,
      definitions: this.#definitions,
      queues: limits,
      lease,
      onClosed: () => this.#workers.delete(worker),
    });
    this.#workers.add(worker);
    return worker;
  }

  /**
   * Lists the jobs that have no attempt left, newest first, and at most `limit` of
   * them. You may retry or remove jobs while you iterate.
   *
   * @throws {TypeError} If the broker cannot list them, as on Cloudflare.
   */
  failed(
    options: { limit?: number | undefined } = {},
  ): AsyncIterable<FailedJob> {
    const { limit = Infinity } = checkObject("options", options);
    checkCount("limit", limit);
    warnUnknownOptions("jobs.failed", options, ["limit"]);
    const broker = this.#broker;
    if (!broker.failed) {
      throw new TypeError(
        "Cannot list failed jobs: the broker has no failed()",
      );
    }
    // Any other broker would connect again, and nothing would close it.
    if (!this.#accepting && !(broker instanceof MemoryBroker)) {
      throw closedError();
    }
    return takeFirst(broker.failed(), limit);
  }

  /**
   * Closes the workers, which finish their running jobs, and then the broker.
   * Jobs that have not started stay in the broker. A `MemoryBroker` would lose
   * them, so with it the workers first run the jobs that are due.
   */
  close(): Promise<void> {
    return this.#closed ??= this.#close();
  }

  async #close(): Promise<void> {
    // What is left in memory is lost, where any other broker would keep it.
    const closings = [...this.#workers].map((worker) =>
      this.#broker instanceof MemoryBroker
        ? Worker.drain(worker)
        : worker.close()
    );
    if (closings.length) await Promise.allSettled(closings);
    this.#accepting = false;
    await this.#enqueues.settled();
    await this.#broker.close();
    await Promise.all(closings);
  }

  async #store(
    name: string,
    args: unknown[],
    options: EnqueueOptions,
  ): Promise<string> {
    const definition = this.#definitions.get(checkName("name", name));
    if (!definition && this.#broker instanceof MemoryBroker) {
      refuse("name", "that of a defined job", name, RangeError);
    }
    const json = encodeArguments(args);
    const { queue = definition?.queue ?? DEFAULT_QUEUE } = checkObject(
      "options",
      options,
    );
    checkName("queue", queue);
    warnUnknownOptions("jobs.enqueue", options, ENQUEUE_OPTIONS);
    const at = startTime(options);
    const retry = optional(checkCount, "retry", options.retry);
    if (!this.#accepting) throw closedError();
    // The schema gets what the worker will get, whatever the caller does next.
    let checked = definition?.schema?.["~standard"].validate(JSON.parse(json));
    // Awaiting only where needed keeps the jobs in the order of the calls.
    if (checked && "then" in checked) checked = await checked;
    if (checked?.issues) throw schemaError(name, checked.issues);
    const id = newId();
    const job = {
      id,
      name,
      json,
      queue,
      at,
      retries: definition?.retry?.times,
    };
    await this.#broker.push(
      retry === undefined ? job : {
        ...job,
        retries: Math.min(retry, MAX_RETRIES),
        hasOwnRetries: true,
      },
    );
    return id;
  }
}

async function* takeFirst<T>(
  items: AsyncIterable<T>,
  limit: number,
): AsyncIterable<T> {
  if (limit === 0) return;
  for await (const item of items) {
    yield item;
    if (--limit === 0) return;
  }
}

function readLimits(
  name: string,
  given: number | WorkQueueOptions,
): WorkQueueOptions {
  const path = `queues.${checkName("queue", name)}`;
  if (typeof given !== "object" || !given || Array.isArray(given)) {
    return { maxGo: checkCount(path, given as number) };
  }
  // Without this, a bare queue would pass for options, and its limits be ignored.
  if ("dequeue" in given) refuse(path, "a number or { maxGo, queue }", given);
  const { maxGo, queue } = given;
  warnUnknownOptions(`jobs.work's ${path}`, given, ["maxGo", "queue"]);
  return { maxGo: optional(checkCount, `${path}.maxGo`, maxGo), queue };
}

function closedError(): ClosedError {
  return new ClosedError("The jobs are closed");
}

/** When a job may start, or nothing if that is now. */
function startTime({ delay, at }: EnqueueOptions): number | undefined {
  optional(checkDelay, "delay", delay);
  if (at === undefined) return delay ? Date.now() + delay : undefined;
  if (delay !== undefined) refuse("delay", "left out when at is set", delay);
  // Not instanceof: fake timers and other realms have their own Date.
  const time = at?.getTime?.();
  if (!Number.isFinite(time)) refuse("at", "a valid Date", at);
  return time > Date.now() ? time : undefined;
}
