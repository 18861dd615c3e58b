// One attempt at a job: it runs as a task, and its ending becomes an outcome.

import { type Retry, retryDelay } from "../internal/retry.ts";
import type { Dispatch, Task } from "../mod.ts";
import type { Delivery, Outcome } from "./broker.ts";
import type { Definition } from "./definition.ts";
import type { Sleeper } from "./sleeper.ts";
import { schemaError } from "./schema.ts";
import type { JobContext } from "./types.ts";

/** How long a job that keeps running after its abort is waited for. */
export const GRACE = 10_000;

/** What the attempts of one queue have in common. */
export interface QueueContext {
  readonly queue: string;
  readonly dispatch: Dispatch;
  readonly definitions: ReadonlyMap<string, Definition>;
  /** The broker's retry rules. */
  readonly brokerRetry: Retry | undefined;
  /** Closing it stops the wait for aborted jobs. */
  readonly sleeper: Sleeper;
  /** The ids of the tasks that the dispatch's queue failed before they started. */
  readonly refusedTasks?: Set<number>;
}

type DeliveredJob = Omit<Delivery, "end">;

/** Runs a job once, decides what becomes of it, and tells its callbacks. */
export class Attempt {
  readonly #job: DeliveredJob;
  readonly #context: QueueContext;
  readonly #definition: Definition | undefined;
  #args: unknown[];
  #result: unknown;
  /** The call of the job's own code, which may outlast its task. */
  #call: Promise<unknown> | undefined;
  /** Why it failed, unless that was a timeout or a cancel. */
  #fault: "unknown name" | "arguments" | "threw" | undefined;

  constructor(job: DeliveredJob, context: QueueContext) {
    this.#job = job;
    this.#context = context;
    this.#definition = context.definitions.get(job.name);
    this.#args = job.args;
  }

  /** Adds the task at once, and never rejects. */
  async run(): Promise<Outcome> {
    const { dispatch, sleeper, refusedTasks } = this.#context;
    const result = dispatch.run(
      (task) => this.#call = this.#perform(task),
      { name: this.#job.name, timeout: this.#definition?.timeout },
    );
    try {
      this.#result = await result;
      return { type: "succeeded" };
    } catch (error) {
      if (refusedTasks?.delete(result.id)) return { type: "released" };
      // The next attempt must not overlap an aborted one that still runs.
      if (this.#call && !this.#fault) await sleeper.sleep(GRACE, this.#call);
      return this.#outcomeOf(error);
    }
  }

  /** Calls the callback that an outcome asks for, and never rejects. */
  async runCallback(outcome: Outcome): Promise<void> {
    const { onSuccess, onFailure } = this.#definition ?? {};
    const { id: jobId, name, attempt } = this.#job;
    const job = { jobId, name, queue: this.#context.queue, attempt };
    try {
      if (outcome.type === "succeeded") {
        await onSuccess?.(this.#result, this.#args, job);
      } else if (outcome.type === "failed" || outcome.type === "invalid") {
        if (onFailure) await onFailure(outcome.error, this.#args, job);
        else this.log(outcome.error);
      }
    } catch (error) {
      console.error(error);
    }
  }

  /** Logs a failure that nobody else hears of. */
  log(error: unknown): void {
    const { name, id } = this.#job;
    console.error(`Job ${JSON.stringify(name)} (${id}) failed:`, error);
  }

  async #perform(task: Task): Promise<unknown> {
    const { name } = this.#job;
    try {
      if (!this.#definition) {
        this.#fault = "unknown name";
        throw new Error(`No job named ${JSON.stringify(name)} is defined here`);
      }
      const { run, schema } = this.#definition;
      if (schema) {
        const checked = await schema["~standard"].validate(this.#args);
        if (this.#stopped(task)) return;
        if (checked.issues) {
          this.#fault = "arguments";
          throw schemaError(name, checked.issues);
        }
        this.#args = checked.value;
      }
      return await run(
        this.#args,
        new RunContext(task, this.#job, this.#context.queue),
      );
    } catch (error) {
      if (!this.#stopped(task)) this.#fault ??= "threw";
      throw error;
    }
  }

  /** Cheaper than asking the signal, which would have to be made. */
  #stopped(task: Task): boolean {
    return !this.#context.dispatch.get(task.id);
  }

  #outcomeOf(error: unknown): Outcome {
    if (this.#fault === "arguments") return { type: "invalid", error };
    if (!this.#fault) {
      // By name: a store has a ClosedError of its own, and a host may lack DOMException.
      const { name } = Object(error);
      if (name === "ClosedError") return { type: "released" };
      if (name !== "TimeoutError") return { type: "failed", error };
    }
    try {
      const delay = this.#retryDelay(error);
      if (delay !== undefined) return { type: "retry", error, delay };
    } catch (thrown) {
      error = thrown;
    }
    return { type: this.#definition ? "failed" : "invalid", error };
  }

  #retryDelay(error: unknown): number | undefined {
    const { attempt, retries } = this.#job;
    const { brokerRetry } = this.#context;
    const own = this.#definition?.retry;
    const times = retries ?? own?.times ?? brokerRetry?.times ?? 0;
    const { delay = brokerRetry?.delay, when = brokerRetry?.when } = own ?? {};
    return retryDelay({ times, delay, when }, error, attempt);
  }
}

class RunContext implements JobContext {
  readonly id: number;
  readonly attempt: number;
  readonly waitFor: Task["waitFor"];
  readonly jobId: string;
  readonly name: string;
  readonly queue: string;
  readonly #task: Task;

  constructor(task: Task, job: DeliveredJob, queue: string) {
    this.id = task.id;
    this.attempt = job.attempt;
    this.waitFor = task.waitFor;
    this.jobId = job.id;
    this.name = job.name;
    this.queue = queue;
    this.#task = task;
  }

  get signal(): AbortSignal {
    return this.#task.signal;
  }
}
