import { checkObject, refuse } from "../../internal/check.ts";
import { exceedsBytes } from "../arguments.ts";
import type { Broker, NewJob } from "../broker.ts";
import {
  type Body,
  MAX_DELAY,
  MAX_MESSAGE_BYTES,
  toSeconds,
} from "./message.ts";
import type { QueueBinding } from "./types.ts";

/**
 * Sends jobs through the bindings of Cloudflare Queues.
 *
 * @example
 * ```ts
 * import { Jobs } from "@maxgo/dispatch/jobs";
 * import { CloudflareBroker } from "@maxgo/dispatch/jobs/cloudflare";
 *
 * const env = { JOBS: { send: async (body: unknown) => console.log(body) } };
 * const jobs = new Jobs({ broker: new CloudflareBroker({ default: env.JOBS }) });
 * await jobs.enqueue("Greet", ["Ada"], { delay: 60_000 });
 * ```
 */
export class CloudflareBroker implements Broker {
  readonly #bindings: Map<string, QueueBinding>;

  /** `bindings` maps each queue name that your jobs use to its binding. */
  constructor(bindings: Record<string, QueueBinding>) {
    this.#bindings = new Map(Object.entries(checkObject("bindings", bindings)));
    if (this.#bindings.size === 0) {
      refuse("bindings", "an object of one or more queue bindings", bindings);
    }
    for (const [queue, binding] of this.#bindings) {
      if (typeof binding?.send !== "function") {
        refuse(`bindings.${queue}`, "a queue binding", binding);
      }
    }
  }

  /** Sends a job. Rejects if its size or delay is over Cloudflare's limit. */
  async push(job: NewJob): Promise<void> {
    const { id, name, json, queue, at } = job;
    const binding = this.#bindings.get(queue);
    if (!binding) {
      const known = [...this.#bindings.keys()].join(", ");
      refuse("queue", `one with a binding (${known})`, queue, RangeError);
    }
    const body: Body = { id, job: name, args: JSON.parse(json), queue };
    if (job.hasOwnRetries) body.retry = job.retries;
    if (exceedsBytes(JSON.stringify(body), MAX_MESSAGE_BYTES)) {
      throw new RangeError(
        `args must fit in a message of ${MAX_MESSAGE_BYTES} bytes on Cloudflare`,
      );
    }
    if (at === undefined) {
      await binding.send(body, { contentType: "json" });
      return;
    }
    const delay = at - Date.now();
    const delaySeconds = toSeconds(delay);
    if (delaySeconds > MAX_DELAY) {
      refuse("delay", "at most 24 hours on Cloudflare", delay, RangeError);
    }
    await binding.send(body, { contentType: "json", delaySeconds });
  }

  /** Throws, because on Cloudflare you use `consumer` instead of a worker. */
  open(): never {
    throw new TypeError(
      "Cannot work a Cloudflare queue: export consumer(jobs) as the Worker's queue handler",
    );
  }

  /** Throws, because a binding cannot list the messages of a queue. */
  failed(): never {
    throw new TypeError(
      "Cannot list failed jobs on Cloudflare: give the queue a dead_letter_queue, and consume that",
    );
  }

  /** Does nothing, since a binding holds nothing open. */
  close(): Promise<void> {
    return Promise.resolve();
  }
}
