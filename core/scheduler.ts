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
import { callSafely } from "../internal/errors.ts";
import { Pacer } from "../internal/event_loop.ts";
import { deliver, domException, host, requestEnded } from "../internal/host.ts";
import { checkRate, RateWindow } from "../internal/rate_window.ts";
import { retryDelay } from "../internal/retry.ts";
import { HEARTBEAT } from "../internal/workers_host.ts";
import type { Queue } from "../queues/queue.ts";
import { Alarms } from "./alarms.ts";
import { Attempt, TaskHandle } from "./attempt.ts";
import { DefaultQueue } from "./default_queue.ts";
import { RunResult, type TaskEntry } from "./task_entry.ts";
import type { Events } from "./events.ts";
import { type Ending, TaskStates } from "./task_states.ts";
import { QueueAdapter } from "./queue_adapter.ts";
import type { DispatchOptions, TaskInfo } from "./types.ts";

// One executor for all gates. A closure for each costs Bun a fifth of a task.
let capturedResolve: TaskEntry["openGate"];
function captureResolve(resolve: (task: TaskEntry) => void): void {
  capturedResolve = resolve;
}

/** Owns the slots, and moves each task from its acceptance to its one ending. */
export class Scheduler extends TaskStates {
  maxGo: number;
  started: boolean;
  /** Made for the first listener. */
  events: Events | undefined;
  readonly rateWindow: RateWindow = new RateWindow();
  /** Called whenever the counts may have changed. Set once somebody cares. */
  afterPick: (() => void) | undefined;
  readonly queue: QueueAdapter;
  readonly alarms: Alarms = new Alarms(() => this.wake());
  readonly #pacer = new Pacer(() => this.wake());
  /** Makes up for timers that died with their Workers request. */
  readonly #reviveTimers = (): void => {
    this.alarms.revive(2 * HEARTBEAT);
    this.#pacer.revive();
  };
  readonly grace: number;
  readonly #onError: (error: unknown, task: TaskInfo) => void;
  /** Tasks that were picked, and whose functions are yet to be called. */
  #picked = 0;
  readonly #maxPicked: number;
  #pickRequested = false;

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
    this.rateWindow.rate = optional(checkRate, "rate", rate);
    this.grace = checkTimeout("grace", grace);
    this.#onError = checkFunction("onError", onError);
    this.queue = new QueueAdapter(queue, (error, task) => {
      if (task) this.endTask(task, "failed", error);
      else this.endTasks((task) => task.place === "queue", "failed", error);
    });
    // Picking far ahead would blind the pacer, and a queue that keeps time must
    // see each task start as it gives it out. But a picked task that never
    // answers must not hold up the others.
    this.#maxPicked = (queue.connect ? 1 : 16) + host.maxLostCallbacks;
    queue.connect?.((delay = 0) => {
      if (delay > 0) this.alarms.wakeAt(clock.now() + delay);
      else this.wake();
      if (this.idle) this.alarms.disarm();
    });
  }

  // Add

  /**
   * Makes the gate of a task: a promise whose callback, attached here, will run
   * in the async context of the caller, whoever opens it.
   */
  prepare(task: TaskEntry, run = this.#run): Promise<unknown> {
    this.#holdRequest(task);
    this.queue.traits?.prepare?.(task, task.hold);
    const gate = new Promise(captureResolve);
    task.openGate = capturedResolve;
    capturedResolve = undefined;
    return gate.then(run);
  }

  /** Like `prepare`, and returns the promise of the task's result. */
  prepareAwaited(task: TaskEntry): Promise<unknown> {
    return task.promise = this.prepare(task, this.#runForResult);
  }

  #holdRequest(task: TaskEntry): void {
    const hold = task.hold ?? host.hold(this.#onRequestEnded, task);
    if (hold) task.hold = hold;
  }

  /** Accepts a prepared task. */
  add(task: TaskEntry): number {
    const { settings } = task;
    this.register(task);
    host.addTimerReviver(this.#reviveTimers);
    if (this.queue.accept(task)) this.enqueueAfter(task, settings.delay);
    this.events?.emit("enqueued", task);
    if (settings.signal && !task.ended) {
      settings.onEnd = onAbort(
        settings.signal,
        (reason) => this.endTask(task, "cancelled", reason),
      );
    }
    return task.id;
  }

  /** Puts a task in the queue, now or after a delay. */
  enqueueAfter(task: TaskEntry, delay: number | undefined): void {
    if (!delay) return this.#enqueue(task);
    this.move(task, "delayed");
    task.alarm = this.alarms.set(delay, () => {
      task.alarm = undefined;
      this.#enqueue(task);
    });
  }

  #enqueue(task: TaskEntry): void {
    if (task.attempt && task.attempt.phase !== "finished") return;
    if (task.state !== "queued") this.move(task, "queued");
    this.queue.add(task);
    if (this.#canPick) this.wake();
    else this.alarms.arm(); // A stale timer may be what keeps the slots taken.
  }

  // Pick

  /** Asks for a pick, after the code now running has added all its tasks. */
  wake(): void {
    if (this.#pickRequested) return;
    this.#pickRequested = true;
    Promise.resolve().then(this.#pickOnRequest);
  }

  readonly #pickOnRequest = (): void => {
    this.#pickRequested = false;
    this.#pick();
  };

  /** If not, the next task to be called or to end picks again. */
  get #canPick(): boolean {
    return this.stats.running < this.maxGo && this.#picked < this.#maxPicked;
  }

  /** The loop: gives free slots to the tasks that the queue names. */
  #pick(): void {
    const { queue, alarms } = this;
    while (
      queue.length && this.started && this.#canPick && this.#pacer.allows()
    ) {
      const blockedUntil = this.rateWindow.blockedUntil(this.#picked);
      if (blockedUntil) alarms.wakeAt(blockedUntil);
      const task = blockedUntil ? queue.takeResuming() : queue.take();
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
        deliver(task.hold, task.openGate!, task);
      }
    }
    queue.drainWithdrawn();
    if (queue.traits?.afterPick) this.#reportRoom();
    if (this.idle) {
      alarms.disarm();
      host.removeTimerReviver(this.#reviveTimers);
    } else {
      alarms.arm();
    }
    this.afterPick?.();
  }

  /** Tells the queue how many more tasks could start. */
  #reportRoom(): void {
    const { queue, rateWindow } = this;
    const slots = this.started
      ? Math.max(this.maxGo - this.stats.running, 0)
      : 0;
    const starts = Math.min(slots, rateWindow.room(this.#picked));
    if (queue.length && starts < slots && starts < rateWindow.rate!.limit) {
      this.alarms.wakeAt(rateWindow.blockedUntil(this.#picked + starts));
    }
    queue.traits!.afterPick!(slots, starts);
  }

  // Run

  readonly #runForResult = (task: TaskEntry): RunResult => {
    this.#run(task);
    return task.result ??= new RunResult();
  };

  /** Calls the function of a task whose gate was opened. */
  readonly #run = (task: TaskEntry): void => {
    const { attempt, fn, settings: { timeout, retry } } = task;
    if (attempt?.phase !== "picked") return;
    // Only here is the caller's context at hand, for the gate of a retry.
    if (retry) this.prepare(task);
    // A task from the module scope of a Worker has had no request until now.
    this.#holdRequest(task);
    this.events?.emit("started", task);
    if (task.ended) return;
    this.#picked--;
    attempt.phase = "called";
    if (timeout < Infinity) {
      attempt.alarm = this.alarms.set(timeout, () => this.#timeOut(attempt));
    }
    this.rateWindow.record();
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

  /** Takes the slot back, for as long as the attempt is in `waitFor`. */
  suspend(attempt: Attempt): void {
    this.queue.remove(attempt.task);
    this.move(attempt.task, "suspended");
    this.#freeSlot(attempt);
    this.wake();
  }

  /** Queues a suspended task for a slot. Its attempt resumes when it has one. */
  requeue(task: TaskEntry): void {
    this.queue.add(task);
    this.wake();
  }

  // End

  #returned(attempt: Attempt, succeeded: boolean, value: unknown): void {
    const { task } = attempt;
    this.#finishAttempt(attempt);
    if (!attempt.aborted) {
      if (succeeded) this.#end(task, "succeeded", value);
      else this.#retryOrFail(attempt, value);
      // A task that waited long is old to the garbage collector, and whatever it
      // points to survives a minor collection. Letting go saves a burst a fifth.
      if (task.ended) task.attempt = task.promise = task.result = undefined;
    }
    this.#pick();
  }

  #timeOut(attempt: Attempt): void {
    const { id, settings } = attempt.task;
    const message = `Task ${id} timed out after ${settings.timeout} ms`;
    const error = domException(message, "TimeoutError");
    this.#abort(attempt, error);
    this.#retryOrFail(attempt, error);
  }

  #retryOrFail({ task, number }: Attempt, error: unknown): void {
    // An abort listener, `when` or `delay` may cancel the task at any point here.
    if (task.ended) return;
    let delay: number | undefined;
    try {
      delay = retryDelay(task.settings.retry, error, number);
    } catch (thrown) {
      error = thrown;
    }
    if (delay === undefined || task.ended) {
      return this.#end(task, "failed", error);
    }
    this.queue.remove(task);
    this.move(task, "delayed");
    this.stats.retried++;
    this.enqueueAfter(task, delay);
    this.events?.emit("retrying", task, "error", error);
  }

  /** Ends a task from outside, unless it has ended. */
  endTask(task: TaskEntry, ending: Ending, reason: unknown): void {
    this.#end(task, ending, reason);
    this.wake();
  }

  /** Ends the tasks that `test` selects, and tells how many there were. */
  endTasks(
    test: (task: TaskEntry) => boolean,
    ending: Ending,
    reason: unknown,
  ): number {
    let count = 0;
    for (const task of [...this.tasks].filter(test)) {
      // A listener may have ended it meanwhile.
      if (!task.ended) count++;
      this.endTask(task, ending, reason);
    }
    return count;
  }

  #end(task: TaskEntry, ending: Ending, value: unknown): void {
    if (task.ended) return;
    const { attempt } = task;
    this.queue.remove(task);
    this.alarms.cancel(task.alarm);
    this.move(task, ending);
    task.settings.onEnd?.(value);
    this.queue.traits?.end?.(task);
    if (task.promise) {
      // Whoever cancels knows of it, and the caller may await the promise later.
      if (ending === "cancelled") task.promise.catch(() => {});
      task.result ??= new RunResult();
      task.result.settle(ending === "succeeded", value, task.hold);
      // The promise of a task that never ran still hangs on its gate.
      if (!attempt) deliver(task.hold, task.openGate!, task);
    }
    if (!attempt || attempt.phase === "finished") task.hold?.release();
    else {
      if (attempt.phase === "called") this.#abort(attempt, value);
      if (attempt.phase === "picked" || !attempt.holdsSlot) {
        this.#finishAttempt(attempt);
      }
    }
    this.events?.emit(
      ending,
      task,
      ending === "succeeded" ? "result" : "error",
      value,
    );
    if (ending === "failed" && !task.promise) this.#report(task, value);
  }

  #report(task: TaskEntry, error: unknown): void {
    callSafely(this.#onError, error, task.info("error", error));
  }

  /** Tells a running function to stop, and gives it its grace to do so. */
  #abort(attempt: Attempt, reason: unknown): void {
    if (attempt.aborted) return;
    this.alarms.cancel(attempt.alarm);
    attempt.alarm = this.alarms.set(this.grace, () => this.#abandon(attempt));
    attempt.abort(reason);
  }

  #abandon(attempt: Attempt): void {
    this.stats.abandoned++;
    this.#finishAttempt(attempt);
  }

  /** Gives up a task whose Workers request has ended: it will never return. */
  readonly #onRequestEnded = (task: TaskEntry): void => {
    if (task.id === 0) return;
    if (!task.ended) {
      const reason = requestEnded();
      this.endTask(task, "cancelled", reason);
      this.#report(task, reason);
    }
    if (task.attempt?.phase === "called") this.#abandon(task.attempt);
  };

  /** Stops waiting for the function of an attempt, and frees what it held. */
  #finishAttempt(attempt: Attempt): void {
    const { task, phase } = attempt;
    if (phase === "finished") return;
    if (phase === "picked") this.#picked--;
    attempt.phase = "finished";
    this.alarms.cancel(attempt.alarm);
    this.#freeSlot(attempt);
    attempt.resume();
    if (task.state === "delayed" && !task.alarm) this.#enqueue(task);
    else if (task.hold && task.ended) task.hold.release();
  }

  #freeSlot(attempt: Attempt): void {
    if (!attempt.holdsSlot) return;
    attempt.holdsSlot = false;
    this.stats.running--;
    this.queue.release(attempt.task);
  }
}
