// The life of a task, in the order in which it happens: add, pick, run, end.

import { onAbort } from "../internal/abort.ts";
import {
  checkBoolean,
  checkCount,
  checkFunction,
  checkTimeout,
  optional,
} from "../internal/check.ts";
import { clock } from "../internal/clock.ts";
import { Pacer } from "../internal/event_loop.ts";
import { host, requestEnded } from "../internal/host.ts";
import { checkRate, RateWindow } from "../internal/rate_window.ts";
import { retryDelay } from "../internal/retry.ts";
import { HEARTBEAT } from "../internal/workers_host.ts";
import type { Queue } from "../queues/queue.ts";
import { Alarms } from "./alarms.ts";
import { Attempt, type SlotOwner, TaskHandle } from "./attempt.ts";
import { DefaultQueue } from "./default_queue.ts";
import type { Entry } from "./entry.ts";
import { callSafely, type Events } from "./events.ts";
import { type Ending, Ledger } from "./ledger.ts";
import { Line } from "./line.ts";
import { Result } from "./result.ts";
import type { DispatchOptions, TaskInfo } from "./types.ts";

type OnError = (error: unknown, task: TaskInfo) => void;

// One executor for all gates. A closure for each costs Bun a fifth of a task.
let opener: Entry["open"];
function keepOpener(resolve: (task: Entry) => void): void {
  opener = resolve;
}

/** Owns the slots, and moves each task from its acceptance to its one ending. */
export class Scheduler extends Ledger implements SlotOwner {
  maxGo: number;
  started: boolean;
  /** Made for the first listener. */
  events: Events | undefined;
  readonly window: RateWindow = new RateWindow();
  /** Called whenever the counts may have changed. Set once somebody cares. */
  afterPick: (() => void) | undefined;
  readonly line: Line;
  readonly alarms: Alarms = new Alarms(() => this.wake());
  readonly #pacer = new Pacer(() => this.wake());
  /** Makes up for timers that died with their Workers request. */
  readonly #revive = (): void => {
    this.alarms.revive(2 * HEARTBEAT);
    this.#pacer.revive();
  };
  readonly #grace: number;
  readonly #onError: OnError;
  /** Tasks that were picked, and whose functions are yet to be called. */
  #picked = 0;
  readonly #maxPicked: number;
  #awake = false;

  constructor(options: DispatchOptions) {
    super();
    const {
      maxGo = Infinity,
      queue = new DefaultQueue(this.tasks) as Queue,
      autoStart = true,
      rate,
      grace = 10_000,
      onError = (error: unknown, task: TaskInfo) => console.error(error, task),
    } = options;
    this.maxGo = checkCount("maxGo", maxGo);
    this.started = checkBoolean("autoStart", autoStart);
    this.window.rate = optional(checkRate, "rate", rate);
    this.#grace = checkTimeout("grace", grace);
    this.#onError = checkFunction("onError", onError);
    this.line = new Line(queue, (error, task) => {
      if (task) this.stop(task, "failed", error);
      else this.stopAll((task) => task.place === "queue", "failed", error);
    });
    // Picking far ahead would blind the pacer, and a queue that keeps time must
    // see each task start as it gives it out. But a picked task that never
    // answers must not hold up the others.
    this.#maxPicked = (queue.connect ? 1 : 16) + host.maxLostCallbacks;
    queue.connect?.((delay = 0) => {
      if (delay > 0) this.alarms.ringAt(clock.now() + delay);
      else this.wake();
      if (this.idle) this.alarms.disarm();
    });
  }

  // Add

  /**
   * Makes the gate of a task: a promise whose callback, attached here, will run
   * in the async context of the caller, whoever opens it. For an `awaited` task
   * it returns the promise of the result.
   */
  prepare(task: Entry, awaited?: boolean): Promise<unknown> {
    if (awaited) task.result = undefined;
    task.hold ??= host.hold(this.#drop, task);
    const gate = new Promise(keepOpener);
    task.open = opener;
    opener = undefined;
    return gate.then(awaited ? this.#runForResult : this.#run);
  }

  /** Accepts a prepared task. */
  add(task: Entry): number {
    const { plan } = task;
    this.register(task);
    host.addTimerReviver(this.#revive);
    this.#queueAfter(task, plan.delay);
    this.events?.emit("enqueued", task);
    if (plan.signal && !task.ended) {
      plan.unlisten = onAbort(
        plan.signal,
        (reason) => this.stop(task, "cancelled", reason),
      );
    }
    return task.id;
  }

  #queueAfter(task: Entry, delay: number | undefined): void {
    if (!delay) return this.#queue(task);
    this.move(task, "delayed");
    task.alarm = this.alarms.set(delay, () => {
      task.alarm = undefined;
      this.#queue(task);
    });
  }

  #queue(task: Entry): void {
    if (task.attempt && task.attempt.phase !== "gone") return;
    if (task.state !== "queued") this.move(task, "queued");
    this.line.add(task);
    if (this.stats.running < this.maxGo) this.wake();
  }

  // Pick

  /** Asks for a pick, after the code now running has added all its tasks. */
  wake(): void {
    if (this.#awake) return;
    this.#awake = true;
    Promise.resolve().then(this.#pickAwake);
  }

  readonly #pickAwake = (): void => {
    this.#awake = false;
    this.#pick();
  };

  /** The loop: gives free slots to the tasks that the queue names. */
  #pick(): void {
    const { line, alarms } = this;
    while (
      line.length && this.started && this.stats.running < this.maxGo &&
      this.#picked < this.#maxPicked && this.#pacer.allows()
    ) {
      const blockedUntil = this.window.blockedUntil(this.#picked);
      if (blockedUntil) alarms.ringAt(blockedUntil);
      const task = blockedUntil ? line.takeResuming() : line.take();
      if (!task) break;
      const { resuming } = task;
      this.stats.running++;
      this.move(task, "running");
      if (resuming) {
        task.attempt!.holdsSlot = true;
        task.attempt!.resume();
      } else {
        this.#picked++;
        task.attempt = new Attempt(task, this);
        task.open!(task);
      }
    }
    line.tidy();
    if (this.idle) {
      alarms.disarm();
      host.removeTimerReviver(this.#revive);
    } else {
      alarms.arm();
    }
    this.afterPick?.();
  }

  // Run

  readonly #runForResult = (task: Entry): Result => {
    this.#run(task);
    return task.result ??= new Result();
  };

  /** Calls the function of a task whose gate was opened. */
  readonly #run = (task: Entry): void => {
    const { attempt, fn, plan: { timeout, retry } } = task;
    if (attempt?.phase !== "picked") return;
    // Only here is the caller's context at hand, for the gate of a retry.
    if (retry) this.prepare(task);
    // A task from the module scope of a Worker has had no request until now.
    task.hold ??= host.hold(this.#drop, task);
    this.events?.emit("started", task);
    if (task.ended) return;
    this.#picked--;
    attempt.phase = "called";
    if (timeout < Infinity) {
      attempt.alarm = this.alarms.set(timeout, () => this.#timeOut(attempt));
    }
    this.window.record();
    let outcome: Promise<unknown>;
    try {
      outcome = Promise.resolve(fn(new TaskHandle(attempt)));
    } catch (error) {
      outcome = Promise.reject(error);
    }
    outcome.then(
      (result) => this.#returned(attempt, true, result),
      (error) => this.#returned(attempt, false, error),
    );
    if (this.#picked <= host.maxLostCallbacks) this.#pick();
  };

  suspend(attempt: Attempt): void {
    this.line.remove(attempt.task);
    this.move(attempt.task, "suspended");
    this.#freeSlot(attempt);
    this.wake();
  }

  requeue(task: Entry): void {
    this.line.add(task);
    this.wake();
  }

  // End

  #returned(attempt: Attempt, succeeded: boolean, value: unknown): void {
    const { task } = attempt;
    this.#letGo(attempt);
    if (!attempt.aborted) {
      if (succeeded) this.#end(task, "succeeded", value);
      else this.#retryOrFail(attempt, value);
      // A task that waited long is old to the garbage collector, and whatever it
      // points to survives a minor collection. Letting go saves a burst a fifth.
      if (task.ended) task.attempt = task.result = undefined;
    }
    this.#pick();
  }

  #timeOut(attempt: Attempt): void {
    const { id, plan } = attempt.task;
    const message = `Task ${id} timed out after ${plan.timeout} ms`;
    const error = new DOMException(message, "TimeoutError");
    this.#abort(attempt, error);
    this.#retryOrFail(attempt, error);
  }

  #retryOrFail({ task, number }: Attempt, error: unknown): void {
    // An abort listener, `when` or `delay` may cancel the task at any point here.
    if (task.ended) return;
    let delay: number | undefined;
    try {
      delay = retryDelay(task.plan.retry, error, number);
    } catch (thrown) {
      error = thrown;
    }
    if (delay === undefined || task.ended) {
      return this.#end(task, "failed", error);
    }
    this.line.remove(task);
    this.move(task, "delayed");
    this.stats.retried++;
    this.#queueAfter(task, delay);
    this.events?.emit("retrying", task, "error", error);
  }

  /** Ends a task from outside, unless it has ended. */
  stop(task: Entry, ending: Ending, reason: unknown): void {
    this.#end(task, ending, reason);
    this.wake();
  }

  /** Ends the tasks that `test` selects, and tells how many there were. */
  stopAll(
    test: (task: Entry) => boolean,
    ending: Ending,
    reason: unknown,
  ): number {
    let count = 0;
    for (const task of [...this.tasks].filter(test)) {
      // A listener may have ended it meanwhile.
      if (!task.ended) count++;
      this.stop(task, ending, reason);
    }
    return count;
  }

  #end(task: Entry, ending: Ending, value: unknown): void {
    if (task.ended) return;
    const { attempt } = task;
    this.line.remove(task);
    this.alarms.cancel(task.alarm);
    task.plan.unlisten?.();
    this.move(task, ending);
    if (!attempt || attempt.phase === "gone") task.hold?.release();
    else {
      if (attempt.phase === "called") this.#abort(attempt, value);
      if (attempt.phase === "picked" || !attempt.holdsSlot) {
        this.#letGo(attempt);
      }
    }
    if (task.result !== null) {
      (task.result ??= new Result()).settle(ending === "succeeded", value);
      // The promise of a task that never ran still hangs on its gate.
      if (!attempt) task.open!(task);
    }
    this.events?.emit(
      ending,
      task,
      ending === "succeeded" ? "result" : "error",
      value,
    );
    if (ending === "failed" && task.result === null) this.#report(task, value);
  }

  #report(task: Entry, error: unknown): void {
    callSafely(this.#onError, error, task.info("error", error));
  }

  /** Tells a running function to stop, and gives it its grace to do so. */
  #abort(attempt: Attempt, reason: unknown): void {
    if (attempt.aborted) return;
    this.alarms.cancel(attempt.alarm);
    attempt.alarm = this.alarms.set(this.#grace, () => this.#abandon(attempt));
    attempt.abort(reason);
  }

  #abandon(attempt: Attempt): void {
    this.stats.abandoned++;
    this.#letGo(attempt);
  }

  /** Gives up a task whose Workers request has ended: it will never return. */
  readonly #drop = (task: Entry): void => {
    if (task.id === 0) return;
    if (!task.ended) {
      const reason = requestEnded();
      this.stop(task, "cancelled", reason);
      this.#report(task, reason);
    }
    if (task.attempt?.phase === "called") this.#abandon(task.attempt);
  };

  /** Stops waiting for the function of an attempt, and frees what it held. */
  #letGo(attempt: Attempt): void {
    const { task, phase } = attempt;
    if (phase === "gone") return;
    if (phase === "picked") this.#picked--;
    attempt.phase = "gone";
    this.alarms.cancel(attempt.alarm);
    this.#freeSlot(attempt);
    attempt.resume();
    if (task.state === "delayed" && !task.alarm) this.#queue(task);
    else if (task.hold && task.ended) task.hold.release();
  }

  #freeSlot(attempt: Attempt): void {
    if (!attempt.holdsSlot) return;
    attempt.holdsSlot = false;
    this.stats.running--;
    this.line.release(attempt.task);
  }
}
