import type { Task } from "../mod.ts";
import { deserializeError, serializeError } from "./error_serialization.ts";
import { TAG, type ToPool } from "./messages.ts";
import { BEFORE_EXIT } from "./output_flusher.ts";
import type { ThreadAssigner } from "./thread_assigner.ts";
import type { ThreadStats } from "./types.ts";
import {
  connectToWorker,
  errorMessage,
  type WorkerPort,
} from "./worker_ports.ts";

/** How long a script has to call `serve`. */
const START_TIMEOUT = 10_000;
/** How long a task may keep running after its abort. */
const ABORT_TIMEOUT = 1000;

interface Resolvers<T> {
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** One attempt at a task, on its way to a thread or in one. */
export interface Attempt extends Resolvers<unknown> {
  readonly serial: number;
  readonly task: Task;
  readonly input: unknown;
  readonly transfer: readonly object[];
  thread?: Thread;
}

/**
 * Sets a timeout, and returns the function that clears it. It counts in ten
 * steps, so that a worker is not blamed for time in which this thread was busy.
 */
function setWorkerTimeout(time: number, action: () => void): () => void {
  let steps = 10;
  const interval = setInterval(() => {
    if (--steps > 0) return;
    clearInterval(interval);
    action();
  }, time / steps);
  return () => clearInterval(interval);
}

/**
 * A place in a pool, and its current worker. A worker is spawned only for an
 * attempt or a restart, so a script that always crashes is not run in a loop.
 */
export class Thread {
  /** Its worker, which may still be loading. */
  worker: WorkerPort | undefined;
  /** Whether the worker has called `serve`. */
  serving = false;
  readonly #index: number;
  readonly #assigner: ThreadAssigner;
  readonly #attempts = new Map<number, Attempt>();
  /** Aborted attempts that still run, each with the function that clears its timeout. */
  readonly #aborted = new Map<Attempt, () => void>();
  readonly #counts = { succeeded: 0, failed: 0, restarts: 0 };
  /** Ends the wait for `"ready"` or `"flushed"`. */
  #clearTimeout: (() => void) | undefined;
  /** Whether the worker may hold output that `terminate` would drop. */
  #output: "flushed" | "lagging" | "flushing" = "flushed";
  /** What to do once it has no attempts. Until then it takes no new ones. */
  #idleAction: "restart" | "retire" | undefined;
  /** The callers of `whenIdle`. */
  readonly #waiters: Resolvers<void>[] = [];
  /** Resolves when its past workers have ended. */
  #terminated = Promise.resolve();

  constructor(index: number, assigner: ThreadAssigner) {
    this.#index = index;
    this.#assigner = assigner;
  }

  hasRoom(perThread: number): boolean {
    // While an aborted attempt runs, the worker may have to be replaced.
    if (this.#idleAction || this.#aborted.size) return false;
    return this.#attempts.size < perThread;
  }

  stats(): ThreadStats {
    return {
      index: this.#index,
      running: this.#attempts.size,
      ...this.#counts,
    };
  }

  add(attempt: Attempt): void {
    attempt.thread = this;
    this.#attempts.set(attempt.serial, attempt);
    if (this.serving) this.#send(attempt);
    else if (!this.worker) this.#spawn();
  }

  /** Tells an attempt to stop. It keeps its slot until it has stopped. */
  abort(attempt: Attempt, reason: unknown): void {
    const { serial, task } = attempt;
    if (!this.#attempts.has(serial) || this.#aborted.has(attempt)) return;
    if (!this.serving) return this.#settle(attempt, false, reason);
    const onStuck = () =>
      this.#discardWorker(
        `was replaced: task ${task.id} ran on after its abort`,
      );
    this.#aborted.set(attempt, setWorkerTimeout(ABORT_TIMEOUT, onStuck));
    this.worker!.postMessage(
      [TAG, "abort", serial, serializeError(reason)],
      [],
    );
  }

  /**
   * Ends the worker after its attempts. Resolves when a new worker serves
   * (`"restart"`), or when the old one has ended (`"retire"`).
   */
  whenIdle(action: "restart" | "retire"): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#idleAction = action;
      this.#waiters.push({ resolve, reject });
      this.#afterChange();
    });
  }

  #afterChange(): void {
    const due = this.#idleAction && this.#attempts.size === 0;
    if (due && this.#output === "lagging") this.#flushOutput();
    else if (due && this.#output === "flushed") {
      this.#terminate();
      if (this.#idleAction === "retire") {
        this.#terminated.then(() => this.#settleWaiters());
      } else {
        this.#idleAction = undefined;
        this.#counts.restarts++;
        this.#spawn();
      }
    }
    this.#assigner.assignWaiting();
  }

  #flushOutput(): void {
    this.#output = "flushing";
    this.worker!.postMessage([TAG, "flush"], []);
    // The worker answers in time, unless it is stuck.
    this.#clearTimeout = setWorkerTimeout(2 * BEFORE_EXIT, () => {
      this.#receive([TAG, "flushed"]);
    });
  }

  #settleWaiters(error?: Error): void {
    for (const { resolve, reject } of this.#waiters.splice(0)) {
      if (error) reject(error);
      else resolve();
    }
  }

  #spawn(): void {
    // A worker that was discarded may still send messages.
    const isCurrent = () => this.worker === worker;
    let worker: WorkerPort;
    try {
      worker = this.worker = connectToWorker(this.#assigner.spawn(), {
        onMessage: (message) => isCurrent() && this.#receive(message),
        onUnreadable: () => isCurrent() && this.#findLostAttempt(),
        onExit: (detail, cause) => isCurrent() && this.#onExit(detail, cause),
      });
    } catch (error) {
      return this.#failToStart(errorMessage(error), error);
    }
    this.#clearTimeout = setWorkerTimeout(START_TIMEOUT, () => {
      const seconds = START_TIMEOUT / 1000;
      this.#failToStart(`it did not call serve() within ${seconds} seconds`);
    });
  }

  #send(attempt: Attempt): void {
    const { serial, input, task, transfer } = attempt;
    try {
      this.worker!.postMessage([
        TAG,
        "run",
        serial,
        input,
        task.id,
        task.attempt,
      ], transfer);
    } catch (error) {
      this.#settle(attempt, false, error);
    }
  }

  #receive(message: ToPool): void {
    switch (message[1]) {
      case "ready":
        this.#clearTimeout!();
        this.serving = true;
        if (!this.#idleAction) this.#settleWaiters();
        for (const attempt of [...this.#attempts.values()]) this.#send(attempt);
        return this.#assigner.assignWaiting();
      case "unreadable":
        return this.#findLostAttempt();
      case "lagging":
        if (this.#output === "flushed") this.#output = "lagging";
        return;
      case "flushed":
        this.#output = "flushed";
        return this.#afterChange();
      case "exiting":
        return this.#onExit("it exited");
    }
    const attempt = this.#attempts.get(message[2]);
    if (!attempt) return;
    if (message[1] === "succeeded") this.#settle(attempt, true, message[3]);
    else this.#settle(attempt, false, deserializeError(message[3]));
  }

  /** After a lost message, has the worker fail the attempt that it is not running. */
  #findLostAttempt(): void {
    if (!this.serving) return;
    for (const serial of this.#attempts.keys()) {
      this.worker!.postMessage([TAG, "check", serial], []);
    }
  }

  #settle(attempt: Attempt, succeeded: boolean, value: unknown): void {
    this.#end(attempt, succeeded, value);
    this.#afterChange();
  }

  #end(attempt: Attempt, succeeded: boolean, value: unknown): void {
    this.#attempts.delete(attempt.serial);
    this.#aborted.get(attempt)?.();
    const aborted = this.#aborted.delete(attempt);
    this.#counts[succeeded && !aborted ? "succeeded" : "failed"]++;
    if (succeeded) attempt.resolve(value);
    else attempt.reject(value);
  }

  #onExit(detail: string, cause?: unknown): void {
    if (this.serving) this.#discardWorker(`crashed: ${detail}`, cause);
    else this.#failToStart(`${detail}, before it called serve()`, cause);
  }

  /** Ends a worker that was serving, and fails its attempts. */
  #discardWorker(what: string, cause?: unknown): void {
    const error = this.#error(what, cause);
    this.#terminate();
    if (!this.#idleAction) this.#counts.restarts++;
    for (const one of this.#attempts.values()) this.#end(one, false, error);
    this.#afterChange();
  }

  #failToStart(detail: string, cause?: unknown): void {
    const error = this.#error(`could not start: ${detail}`, cause);
    const unsent = [...this.#attempts.values()];
    this.#terminate();
    this.#attempts.clear();
    if (!this.#idleAction) this.#settleWaiters(error);
    this.#assigner.onStartFailure(error, unsent);
    this.#afterChange();
  }

  #error(what: string, cause: unknown): Error {
    const message = `Thread ${this.#index} ${what}`;
    return new Error(message, cause == null ? undefined : { cause });
  }

  #terminate(): void {
    const { worker } = this;
    if (!worker) return;
    this.#clearTimeout!();
    this.worker = undefined;
    this.serving = false;
    this.#output = "flushed";
    const ended = new Promise((resolve) => resolve(worker.terminate()));
    this.#terminated = Promise.allSettled([this.#terminated, ended]).then(
      () => {},
    );
  }
}
