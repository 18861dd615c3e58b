// The life of an input: it is read, run as a task, and its outputs are consumed.

import {
  ClosedError,
  Dispatch,
  type Task,
  type TaskInfo,
  type TaskOptions,
  type TaskPromise,
} from "../mod.ts";
import { Backlog, type Item } from "./backlog.ts";
import { type Settings, windowOf } from "./options.ts";
import { type Feed, type NOTHING, Outlet } from "./outlet.ts";
import { ignore, type Reader } from "./reader.ts";
import { runWhenRoom } from "./room.ts";
import {
  type Watcher,
  type Watchers,
  watchersOf,
  watchSignal,
} from "./watch.ts";

/** Runs a task for each input of a source. A subclass says what the task does. */
export abstract class Stage<In, Out> implements Feed<Out>, Watcher {
  readonly outlet: Outlet<Out> = new Outlet(this);
  protected readonly backlog: Backlog<In, Out>;
  protected readonly dispatch: Dispatch;
  readonly #reader: Reader<In>;
  readonly #settings: Settings<In>;
  readonly #watchers: Watchers;
  /** The items whose tasks have not ended, by the ids of those. */
  readonly #running = new Map<number, Item<In, Out>>();
  /** `"busy"`: it waits for the source, or for room in the dispatch. */
  #intake: "free" | "busy" | "over" = "free";
  #stopped = false;
  /** The error of a dispatch that closed before the source ended. */
  #closed: ClosedError | undefined;
  /** Ends the wait for room. */
  #waiting: AbortController | undefined;
  #unlisten: (() => void) | undefined;
  #wake: (() => void) | undefined;
  #chores: Dispatch | undefined;

  constructor(reader: Reader<In>, settings: Settings<In>) {
    this.#reader = reader;
    this.#settings = settings;
    this.dispatch = settings.dispatch;
    this.backlog = new Backlog(settings.ordered);
    this.#watchers = watchersOf(settings.dispatch);
  }

  /** One attempt at an input. */
  protected abstract work(item: Item<In, Out>, task: Task): unknown;

  /** Takes what `work` gave, once its task has succeeded. */
  protected accept?(item: Item<In, Out>, result: unknown): void;

  /**
   * Does something that takes no slot, as a task all the same: a dispatch gives
   * timers and I/O their turn, where a loop of promises would starve them.
   */
  protected chore(action: () => unknown): Promise<unknown> {
    return (this.#chores ??= new Dispatch()).run(action);
  }

  // Read

  start(): void {
    const { signal } = this.#settings;
    const abort = () => this.outlet.abort(signal!.reason);
    if (signal?.aborted) return abort();
    if (signal) this.#unlisten = watchSignal(signal, abort);
    this.#sleep();
  }

  fill(): void {
    while (
      this.#intake === "free" && !this.#stopped &&
      this.backlog.size < windowOf(this.#settings)
    ) {
      this.#intake = "busy";
      try {
        const step = this.#reader.read();
        if (step instanceof Promise) {
          step.then(this.#receiveLate, this.#fail);
        } else this.#receive(step);
      } catch (error) {
        this.#fail(error);
      }
    }
  }

  #receive(step: IteratorResult<In, unknown>): void {
    if (this.#stopped) return;
    if (!step.done) return this.#add(this.backlog.add(step.value));
    this.#intake = "over";
    this.outlet.update();
  }

  readonly #receiveLate = (step: IteratorResult<In, unknown>): void => {
    try {
      this.#receive(step);
    } catch (error) {
      this.#fail(error);
    }
    this.fill();
  };

  // Run

  #add(item: Item<In, Out>): void {
    let { task: options } = this.#settings;
    try {
      if (typeof options === "function") options = options(item.input);
    } catch (error) {
      this.#intake = "free";
      return this.#failItem(item, error);
    }
    const task = this.#run(item, options);
    if (task.id) this.#intake = "free";
    else this.#addLater(item, options, task);
  }

  #run(
    item: Item<In, Out>,
    options: TaskOptions | undefined,
  ): TaskPromise<unknown> {
    const task = this.dispatch.run((task) => this.work(item, task), options);
    const { id } = task;
    if (id === 0) return task;
    task.then((result) => {
      this.#running.delete(id);
      if (this.#stopped) return;
      this.accept?.(item, result);
      this.#finish(item);
    }, (error) => {
      this.#running.delete(id);
      this.#failItem(item, error);
    });
    // The `task` option, or a listener of the dispatch, may have ended the stream.
    if (this.#stopped) this.dispatch.cancel(id);
    else {
      this.#watchers.add(this);
      this.#running.set(id, item);
    }
    return task;
  }

  /** Deals with a task that the dispatch refused. No input is read meanwhile. */
  async #addLater(
    item: Item<In, Out>,
    options: TaskOptions | undefined,
    refused: TaskPromise<unknown>,
  ): Promise<void> {
    if (this.#stopped) return void refused.catch(ignore);
    const { signal } = this.#waiting ??= new AbortController();
    const run = () => this.#run(item, options);
    try {
      await runWhenRoom(this.dispatch, refused, run, signal);
    } catch (error) {
      if (error instanceof ClosedError) return this.#windDown(item, error);
      // Options that are wrong for every input are no reason to skip them all.
      if (options === this.#settings.task) return this.#fail(error);
      this.#failItem(item, error);
    }
    this.#intake = "free";
    this.fill();
  }

  busy(): boolean {
    return [...this.#running.keys()].some((id) => this.dispatch.get(id));
  }

  retrying({ id, error }: TaskInfo): void {
    this.#running.get(id)?.onRetry?.(error);
  }

  changed(): void {
    this.#wake?.();
  }

  /** A listener runs in the context of whoever changed `maxGo`, so it only wakes. */
  #sleep(): void {
    new Promise<void>((wake) => this.#wake = wake).then(() => {
      this.#sleep();
      this.fill();
    });
  }

  // End

  #finish(item: Item<In, Out>): void {
    this.backlog.finish(item);
    this.outlet.update();
    if (this.#closed && this.backlog.unfinished === 0) this.#fail(this.#closed);
  }

  #failItem(item: Item<In, Out>, error: unknown): void {
    const { skipOnError } = this.#settings;
    if (this.#stopped) return;
    if (!skipOnError) return this.#fail(error);
    this.chore(() => this.#stopped || skipOnError(error, item.input))
      .then(() => this.#stopped || this.#finish(item), this.#fail);
  }

  /** A closed dispatch lets its accepted tasks end, so their results are kept. */
  #windDown(refused: Item<In, Out>, error: ClosedError): void {
    this.#closed = error;
    this.#reader.close(error).catch(ignore);
    this.#finish(refused);
  }

  readonly #fail = (error: unknown): void => this.outlet.fail(error);

  get exhausted(): boolean {
    return this.#intake === "over" && this.backlog.size === 0;
  }

  take(): Out | typeof NOTHING {
    return this.backlog.take();
  }

  release(): void {
    this.#unlisten?.();
    this.#watchers.delete(this);
  }

  stop(reason: unknown): Promise<void> {
    this.#stopped = true;
    this.#waiting?.abort(reason);
    for (const id of this.#running.keys()) this.dispatch.cancel(id, reason);
    return this.#reader.close(reason);
  }
}
