import { requestTurn } from "../../internal/event_loop.ts";
import {
  type Connect,
  RedisConnection,
} from "../../internal/redis/connection.ts";
import { scriptFor } from "./lua_script.ts";
import type { Command, Step } from "./lua_steps.ts";

/** Bounds on one call of the script, during which Redis serves nobody else. */
const MAX_STEPS = 500;
const MAX_LENGTH = 1024 * 1024;

interface Waiting {
  readonly step: Step | (() => Step);
  resolve(reply: unknown): void;
  reject(error: unknown): void;
}

/**
 * Runs steps in the order given. Those that gather before a round trip, or during
 * the previous one, share it.
 */
export class StepBatcher {
  readonly #connection: RedisConnection;
  readonly #waitsForTurn: boolean;
  #waiting: Waiting[] = [];
  #sending = false;
  #closed: Error | undefined;

  /**
   * A worker gathers steps for a turn of the event loop, so that the end of one job
   * and the fetch of the next share a trip. An enqueue has nothing to wait for.
   */
  constructor(connect: Connect, gatherFor: "turn" | "microtask") {
    this.#waitsForTurn = gatherFor === "turn";
    this.#connection = new RedisConnection(connect);
  }

  /** Runs a step, and returns its reply. A function makes the step as it is sent. */
  step<Reply>(step: Waiting["step"]): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw this.#closed;
      this.#waiting.push({ step, resolve, reject });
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
      await (this.#waitsForTurn && new Promise<void>(requestTurn));
      const { batch, script, json } = this.#nextBatch();
      if (batch.length === 0) break;
      try {
        const replies = await this.#connection.eval(script, [], [json]) as [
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

  #nextBatch(): { batch: Waiting[]; script: string; json: string } {
    const steps: Step[] = [];
    let json = "";
    for (const waiting of this.#waiting) {
      const step = typeof waiting.step === "function"
        ? waiting.step()
        : waiting.step;
      json += (json && ",") + JSON.stringify(step);
      if (steps.push(step) === MAX_STEPS || json.length >= MAX_LENGTH) break;
    }
    const batch = this.#waiting.splice(0, steps.length);
    return { batch, script: scriptFor(steps), json: `[${json}]` };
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
