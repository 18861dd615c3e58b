import { ClosedError } from "./errors.ts";
import type { Scheduler } from "./scheduler.ts";
import { onAbort } from "./signals.ts";
import { Waiters } from "./waiters.ts";

/** The error for a task or a caller that a closed dispatch turns away. */
export function closedError(): ClosedError {
  return new ClosedError("The dispatch is closed");
}

/** Winds a dispatch down, and serves those who wait for it to come to rest. */
export class Closing {
  closed = false;
  /** Callers of `idle`. */
  readonly idle: Waiters;
  /** Callers of `stop`. */
  readonly stopped: Waiters;
  /** Callers of `close`. */
  readonly finished: Waiters;
  /** The ends of `await using` blocks: idle, or unable to become so. */
  readonly drained: Waiters;
  readonly #scheduler: Scheduler;
  readonly #onClose: () => void;
  #timedOut = false;
  #unlisten: (() => void) | undefined;

  constructor(scheduler: Scheduler, onClose: () => void) {
    const { ledger, requests } = scheduler;
    const until = (condition: () => boolean) =>
      new Waiters(condition, requests);
    this.#scheduler = scheduler;
    this.#onClose = onClose;
    this.idle = until(() => ledger.idle);
    this.stopped = until(() => scheduler.started || !ledger.stats.running);
    this.finished = until(() => ledger.idle || this.#timedOut);
    this.drained = until(() => ledger.idle || this.closed || this.#halted);
  }

  /** Closes, and cancels every task, when `signal` aborts. */
  closeOn(signal: AbortSignal): void {
    const abort = (reason: unknown) =>
      this.#close(() => this.#cancelAll(reason));
    if (signal.aborted) abort(signal.reason);
    else this.#unlisten = onAbort(signal, abort);
  }

  close(timeout: number): Promise<void> {
    this.#scheduler.alarms.set(timeout, () => {
      this.#timedOut = true;
      this.#cancelAll(closedError());
    });
    this.#close();
    return this.finished.wait();
  }

  /** Acts on the present state. It is called after every change. */
  review(): void {
    if (this.closed) this.#windDown();
    this.idle.admit();
    this.stopped.admit();
    this.drained.admit();
  }

  get #halted(): boolean {
    return !this.#scheduler.started || this.#scheduler.maxGo === 0;
  }

  #close(cancel?: () => void): void {
    const wasOpen = !this.closed;
    this.closed = true;
    cancel?.();
    if (wasOpen) this.#onClose();
    this.#scheduler.wake();
  }

  #cancelAll(reason: unknown): void {
    this.#scheduler.stopAll(() => true, "cancelled", reason);
  }

  #windDown(): void {
    const scheduler = this.#scheduler;
    const { ledger, line, alarms } = scheduler;
    if (this.#halted && ledger.stats.length + line.length) {
      scheduler.stopAll(
        (task) => task.waiting || task.place === "queue",
        "cancelled",
        closedError(),
      );
    }
    if (ledger.idle) this.#unlisten?.();
    // Past the timeout only grace is left, which is no reason to stay alive.
    if (this.#timedOut) {
      alarms.keepAlive(this.idle.length + this.stopped.length > 0);
    }
    this.finished.admit();
  }
}
