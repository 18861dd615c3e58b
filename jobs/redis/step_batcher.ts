import { afterTurn } from "../../internal/event_loop.ts";
import {
  type Connect,
  RedisConnection,
} from "../../internal/redis/connection.ts";
import { SCRIPT } from "./lua_script.ts";
import type { Command, Step } from "./steps.ts";

/** Bounds on one call of the script, during which Redis serves nobody else. */
const MAX_STEPS = 500;
const MAX_LENGTH = 1024 * 1024;

interface Waiting {
  readonly json: string;
  resolve(reply: unknown): void;
  reject(error: unknown): void;
}

/**
 * Runs steps in the order given. Those that gather in one turn of the event
 * loop, or during a round trip, share the next: so the end of one job and the
 * fetch of the next cost one trip between them.
 */
export class StepBatcher {
  readonly #connection: RedisConnection;
  #waiting: Waiting[] = [];
  #sending = false;
  #closed: Error | undefined;

  constructor(connect: Connect) {
    this.#connection = new RedisConnection(connect);
  }

  /** Runs a step, and returns its reply. */
  step<Reply>(step: Step): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw this.#closed;
      this.#waiting.push({ json: JSON.stringify(step), resolve, reject });
      if (!this.#sending) this.#sendAll();
    });
  }

  /** Runs commands as one step, and returns the last reply. */
  run<Reply>(...commands: Command[]): Promise<Reply> {
    return this.step({ op: "run", commands });
  }

  /** Hangs up permanently, and fails the steps that have no reply yet. */
  close(): void {
    this.#closed = new Error("The connection to Redis is closed");
    this.#fail([], this.#closed);
  }

  async #sendAll(): Promise<void> {
    this.#sending = true;
    while (this.#waiting.length) {
      await new Promise<void>(afterTurn);
      const batch = this.#nextBatch();
      if (batch.length === 0) break;
      try {
        const steps = `[${batch.map(({ json }) => json).join(",")}]`;
        const replies = await this.#connection.eval(SCRIPT, [], [steps]) as [
          ok: number | string,
          reply: unknown,
        ][];
        for (const [index, [ok, reply]] of replies.entries()) {
          if (Number(ok)) batch[index]!.resolve(reply);
          else batch[index]!.reject(this.#refusal(String(reply)));
        }
      } catch (error) {
        // Those behind fail too, or each batch would add its own wait to theirs.
        this.#fail(batch, error);
      }
    }
    this.#sending = false;
  }

  #nextBatch(): Waiting[] {
    let count = 0;
    let length = 0;
    for (const { json } of this.#waiting) {
      length += json.length;
      if (++count === MAX_STEPS || length >= MAX_LENGTH) break;
    }
    return this.#waiting.splice(0, count);
  }

  #refusal(message: string): Error {
    // After a failover, only a new connection finds the new primary.
    if (/READONLY/.test(message)) this.#connection.close();
    return new Error(`Redis refused a command: ${message}`);
  }

  #fail(batch: Waiting[], error: unknown): void {
    for (const { reject } of [...batch, ...this.#waiting]) reject(error);
    this.#waiting = [];
    this.#connection.close();
  }
}
