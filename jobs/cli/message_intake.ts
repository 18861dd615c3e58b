import { HttpError } from "../../internal/http.ts";
import { MAX_DEPTH } from "../arguments.ts";
import type { EnqueueOptions, Jobs } from "../mod.ts";
import { checkName } from "../names_and_ids.ts";
import { readObject } from "./config.ts";
import { log, messageOf } from "./log.ts";

/** Refusals logged in any one second. The rest are only counted. */
const LINES_A_SECOND = 20;

type Via = "http" | "udp";

/** Turns the messages from the network into jobs, and keeps count of them. */
export class MessageIntake {
  readonly #jobs: Jobs;
  readonly #counts = {
    http: { accepted: 0, refused: 0 },
    udp: { accepted: 0, refused: 0 },
  };
  #logged = { second: 0, lines: 0 };
  #open = true;

  constructor(jobs: Jobs) {
    this.#jobs = jobs;
  }

  /** Enqueues a message and returns the job's id, or throws a counted `HttpError`. */
  async accept(via: Via, bytes: Uint8Array): Promise<string> {
    try {
      if (!this.#open) throw new Error("the worker is shutting down");
      const { job, args = [], queue, delay, retry } = parse(bytes);
      const id = await this.#jobs.enqueue(
        checkName("job", job as string),
        args as unknown[],
        { queue, delay, retry } as EnqueueOptions,
      );
      this.#counts[via].accepted++;
      return id;
    } catch (error) {
      const isBad = [TypeError, RangeError, SyntaxError]
        .some((Kind) => error instanceof Kind);
      throw this.refuse(via, isBad ? 400 : 503, messageOf(error));
    }
  }

  /** Counts and logs a message that becomes no job. */
  refuse(via: Via, status: number, reason: string): HttpError {
    const count = ++this.#counts[via].refused;
    const second = Math.floor(Date.now() / 1000);
    if (second !== this.#logged.second) this.#logged = { second, lines: 0 };
    if (++this.#logged.lines <= LINES_A_SECOND) {
      log(`Refused ${via} message (${count} so far): ${reason}`);
    }
    return new HttpError(status, reason);
  }

  /** Refuses all further messages, and logs the counts. */
  close(): void {
    this.#open = false;
    for (const [via, { accepted, refused }] of Object.entries(this.#counts)) {
      if (accepted + refused === 0) continue;
      log(`Messages by ${via}: ${accepted} accepted, ${refused} refused`);
    }
  }

  /** The counts in Prometheus's text format. */
  metrics(): string {
    const name = "dispatch_messages_total";
    const samples = Object.entries(this.#counts).flatMap(([via, counts]) =>
      Object.entries(counts).map(([result, count]) =>
        `${name}{via="${via}",result="${result}"} ${count}\n`
      )
    );
    return `# HELP ${name} Messages that asked for a job.\n` +
      `# TYPE ${name} counter\n${samples.join("")}`;
  }
}

function parse(bytes: Uint8Array): Record<string, unknown> {
  const text = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  const fields = ["job", "args", "queue", "delay", "retry"];
  const message = readObject("the message", JSON.parse(text), fields);
  checkIntegers(message, 0);
  return message;
}

/** Not a reviver, which overflows the stack. `enqueue` refuses what lies deeper. */
function checkIntegers(value: unknown, depth: number): void {
  if (Number.isInteger(value) && !Number.isSafeInteger(value)) {
    throw new RangeError("an integer above 2^53 would change: send a string");
  }
  if (typeof value !== "object" || !value || depth > MAX_DEPTH) return;
  for (const inner of Object.values(value)) checkIntegers(inner, depth + 1);
}
