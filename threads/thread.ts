import { describe, type Link, linkTo } from "./host.ts";
import { isMarked, MARK, type Report } from "./messages.ts";
import { pack, unpack } from "./thrown.ts";
import type { ThreadStats, WorkerLike } from "./types.ts";

/** How long a script has to call `serve`. */
const START_TIME = 10_000;
/** How long a task may run on after its abort. */
const ABORT_TIME = 1000;

interface Settler<T> {
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** One attempt at a task, on its way to a thread or in one. */
export interface Call extends Settler<unknown> {
  readonly serial: number;
  readonly id: number;
  readonly attempt: number;
  readonly input: unknown;
  readonly transfer: readonly object[] | undefined;
  thread: Thread | undefined;
}

/** What a thread needs of its pool. */
export interface Owner {
  spawn(): WorkerLike;
  /** A thread may have room now. */
  review(): void;
  /** A worker did not get as far as `serve`, so these calls were never sent. */
  failedToStart(error: Error, calls: Call[]): void;
}

/**
 * Like a timeout, and it gives the function that clears it. It counts in steps,
 * so that a busy spell of this thread is not blamed on the other one.
 */
function countDown(time: number, action: () => void): () => void {
  let steps = 10;
  const interval = setInterval(() => {
    if (--steps > 0) return;
    clearInterval(interval);
    action();
  }, time / steps);
  return () => clearInterval(interval);
}

/**
 * A place in a pool, and the worker that fills it. A worker is spawned only for
 * a call or a `restart`, so a script that always crashes is not run for ever.
 */
export class Thread {
  readonly #index: number;
  readonly #owner: Owner;
  readonly #calls = new Map<number, Call>();
  /** The aborted calls that run on, each with the means to stop its countdown. */
  readonly #overdue = new Map<Call, () => void>();
  readonly #counts = { succeeded: 0, failed: 0, restarts: 0 };
  #link: Link | undefined;
  #serving = false;
  #stopWaiting: (() => void) | undefined;
  /** What it is to do once it has no calls. Until then it takes none. */
  #plan: "restart" | "retire" | undefined;
  /** Callers of `restart` and `retire`. */
  #waiters: Settler<void>[] = [];
  /** Resolves when its past workers have ended. */
  #terminated: Promise<unknown> | undefined;

  constructor(index: number, owner: Owner) {
    this.#index = index;
    this.#owner = owner;
  }

  /** Whether it has a worker, which may still be loading. */
  get spawned(): boolean {
    return this.#link !== undefined;
  }

  get serving(): boolean {
    return this.#serving;
  }

  hasRoom(perThread: number): boolean {
    // A call that joined an overdue one might be lost with the worker.
    return this.#calls.size < perThread && !this.#plan && !this.#overdue.size;
  }

  stats(): ThreadStats {
    const { succeeded, failed, restarts } = this.#counts;
    const running = this.#calls.size;
    return { index: this.#index, running, succeeded, failed, restarts };
  }

  add(call: Call): void {
    call.thread = this;
    this.#calls.set(call.serial, call);
    if (this.#serving) this.#send(call);
    else if (!this.#link) this.#spawn();
  }

  /** Tells a call to stop. It is settled only when it has, to keep its slot. */
  abort(call: Call, reason: unknown): void {
    if (!this.#calls.has(call.serial) || this.#overdue.has(call)) return;
    if (!this.#serving) return this.#settle(call, false, reason);
    const stuck = () =>
      this.#lose(`was replaced: task ${call.id} ran on after its abort`);
    this.#overdue.set(call, countDown(ABORT_TIME, stuck));
    this.#link!.send([MARK, "abort", call.serial, pack(reason)]);
  }

  /** Replaces the worker after its calls. Resolves when the new one serves. */
  restart(): Promise<void> {
    return this.#afterCalls("restart");
  }

  /** Ends the worker for good after its calls. */
  retire(): Promise<void> {
    return this.#afterCalls("retire");
  }

  #afterCalls(plan: "restart" | "retire"): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#plan = plan;
      this.#waiters.push({ resolve, reject });
      this.#proceed();
    });
  }

  #proceed(): void {
    if (this.#plan && this.#calls.size === 0) {
      this.#terminate();
      if (this.#plan === "retire") {
        Promise.resolve(this.#terminated).then(() => this.#answerWaiters());
      } else {
        this.#plan = undefined;
        this.#counts.restarts++;
        this.#spawn();
      }
    }
    this.#owner.review();
  }

  #answerWaiters(error?: Error): void {
    for (const { resolve, reject } of this.#waiters.splice(0)) {
      if (error) reject(error);
      else resolve();
    }
  }

  #spawn(): void {
    // A worker that was given up may still be heard from.
    const current = () => this.#link === link;
    let link: Link;
    try {
      link = this.#link = linkTo(this.#owner.spawn(), {
        message: (data) => {
          if (current() && isMarked<Report>(data)) this.#receive(data);
        },
        unreadable: () => current() && this.#checkCalls(),
      }, (detail, cause) => current() && this.#died(detail, cause));
    } catch (error) {
      return this.#failToStart(describe(error), error);
    }
    this.#stopWaiting = countDown(START_TIME, () => {
      const seconds = START_TIME / 1000;
      this.#failToStart(`it did not call serve() within ${seconds} seconds`);
    });
  }

  #send(call: Call): void {
    const { serial, input, id, attempt, transfer } = call;
    try {
      this.#link!.send([MARK, "run", serial, input, id, attempt], transfer);
    } catch (error) {
      this.#settle(call, false, error);
    }
  }

  #receive(report: Report): void {
    switch (report[1]) {
      case "ready":
        this.#stopWaiting!();
        this.#serving = true;
        if (!this.#plan) this.#answerWaiters();
        for (const call of [...this.#calls.values()]) this.#send(call);
        return this.#owner.review();
      case "unreadable":
        return this.#checkCalls();
      case "exiting":
        return this.#died("it exited");
    }
    const call = this.#calls.get(report[2]);
    if (!call) return;
    if (report[1] === "succeeded") this.#settle(call, true, report[3]);
    else this.#settle(call, false, unpack(report[3]));
  }

  /** Finds the call whose message was lost: the one that the worker lacks. */
  #checkCalls(): void {
    if (!this.#serving) return;
    for (const serial of this.#calls.keys()) {
      this.#link!.send([MARK, "check", serial]);
    }
  }

  #settle(call: Call, succeeded: boolean, value: unknown): void {
    this.#end(call, succeeded, value);
    this.#proceed();
  }

  #end(call: Call, succeeded: boolean, value: unknown): void {
    this.#calls.delete(call.serial);
    this.#overdue.get(call)?.();
    const aborted = this.#overdue.delete(call);
    this.#counts[succeeded && !aborted ? "succeeded" : "failed"]++;
    if (succeeded) call.resolve(value);
    else call.reject(value);
  }

  #died(detail: string, cause?: unknown): void {
    if (this.#serving) this.#lose(`crashed: ${detail}`, cause);
    else this.#failToStart(`${detail}, before it called serve()`, cause);
  }

  /** Gives up a worker that was serving, and fails its calls. */
  #lose(what: string, cause?: unknown): void {
    const error = this.#error(what, cause);
    this.#terminate();
    if (!this.#plan) this.#counts.restarts++;
    for (const call of this.#calls.values()) this.#end(call, false, error);
    this.#proceed();
  }

  #failToStart(detail: string, cause?: unknown): void {
    const error = this.#error(`could not start: ${detail}`, cause);
    const calls = [...this.#calls.values()];
    this.#terminate();
    this.#calls.clear();
    for (const call of calls) call.thread = undefined;
    if (!this.#plan) this.#answerWaiters(error);
    this.#owner.failedToStart(error, calls);
    this.#proceed();
  }

  #error(what: string, cause: unknown): Error {
    const message = `Thread ${this.#index} ${what}`;
    return new Error(message, cause == null ? undefined : { cause });
  }

  #terminate(): void {
    const link = this.#link;
    if (!link) return;
    this.#stopWaiting!();
    this.#link = undefined;
    this.#serving = false;
    this.#terminated = Promise.allSettled([this.#terminated, link.terminate()])
      .then(() => {});
  }
}
