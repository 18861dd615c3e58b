// The life of an input: it is read, run as a task, and its outputs are consumed.

import { type ClosedError, Dispatch, type Task } from "../mod.ts";
import { Backlog, type Item } from "./backlog.ts";
import { DispatchRunner } from "./dispatch_runner.ts";
import { withinGrace } from "./grace.ts";
import { readOptions } from "./options.ts";
import { type Feed, NOTHING, Outlet } from "./outlet.ts";
import { PlainRunner } from "./plain_runner.ts";
import { ignore, Reader } from "./reader.ts";
import type { Client, Runner } from "./runner.ts";
import type { Source, StreamOptions } from "./types.ts";
import { watchSignal } from "./watch.ts";

/** Runs a task for each input of a source. A subclass says what the task does. */
export abstract class Stage<In, Out> implements Feed<Out>, Client<In, Out> {
  readonly outlet: Outlet<Out> = new Outlet(this);
  protected readonly backlog: Backlog<In, Out>;
  readonly #reader: Reader<In>;
  readonly #options: StreamOptions<In>;
  readonly #runner: Runner<In, Out>;
  /** `"busy"`: it waits for the source, or for room in the dispatch. */
  #intake: "free" | "busy" | "over" = "free";
  #stopped = false;
  /** The error of a dispatch that closed before the source ended. */
  #closed: ClosedError | undefined;
  #unlisten: (() => void) | undefined;
  #chores: Dispatch | undefined;

  constructor(source: Source<In>, options: StreamOptions<In>) {
    this.#reader = new Reader("source", source);
    this.#options = readOptions(options);
    const { maxGo, dispatch, task, ordered = true } = this.#options;
    this.backlog = new Backlog(ordered);
    this.#runner = dispatch || task
      ? new DispatchRunner(this, dispatch ?? new Dispatch(maxGo), task)
      : new PlainRunner(this, maxGo!);
  }

  abstract work(item: Item<In, Out>, task: Task): unknown;

  /** A dispatch gives timers and I/O their turn, where bare promises starve them. */
  chore(action: () => unknown): Promise<unknown> {
    return (this.#chores ??= new Dispatch()).run(action);
  }

  // Read

  start(): void {
    const { signal } = this.#options;
    const abort = () => this.outlet.abort(signal!.reason);
    if (signal?.aborted) abort();
    else if (signal) this.#unlisten = watchSignal(signal, abort);
  }

  /** How many inputs may be taken and not yet consumed, at the present `maxGo`. */
  get #window(): number {
    const { maxGo } = this.#runner;
    const { buffer } = this.#options;
    // At a `maxGo` of 0 one task still waits in the dispatch. Through it the
    // stream learns of a close, and its Workers request is kept alive.
    return (maxGo === Infinity ? buffer ?? 64 : maxGo + (buffer ?? maxGo)) || 1;
  }

  fill(): void {
    while (
      this.#intake === "free" && !this.#stopped &&
      this.backlog.size < this.#window
    ) {
      this.#intake = "busy";
      try {
        const step = this.#reader.read();
        if (step instanceof Promise) {
          step.then(this.#receiveLate, this.#readFailed);
        } else this.#receive(step);
      } catch (error) {
        this.broke(error);
      }
    }
  }

  refill(): void {
    this.#intake = "free";
    this.fill();
  }

  #receive(step: IteratorResult<In, unknown>): void {
    if (this.#stopped) return;
    if (step.done) {
      this.#intake = "over";
      this.outlet.update();
    } else if (this.#runner.add(this.backlog.add(step.value))) {
      this.#intake = "free";
    }
  }

  readonly #receiveLate = (step: IteratorResult<In, unknown>): void => {
    try {
      this.#receive(this.#reader.arrived(step));
    } catch (error) {
      this.broke(error);
    }
    this.fill();
  };

  readonly #readFailed = (error: unknown): void => {
    this.#reader.failed();
    this.broke(error);
  };

  // Run

  succeeded(item: Item<In, Out>, _result: unknown): void {
    this.#finish(item);
  }

  failed(item: Item<In, Out>, error: unknown): void {
    const { skipOnError } = this.#options;
    if (!skipOnError) return this.broke(error);
    this.chore(() => this.#stopped || skipOnError(error, item.input))
      .then(() => this.#stopped || this.#finish(item), this.broke);
  }

  /** A closed dispatch lets its accepted tasks end, so their results are kept. */
  closed(refused: Item<In, Out>, error: ClosedError): void {
    this.#closed = error;
    this.#reader.close(error).catch(ignore);
    this.#finish(refused);
  }

  readonly broke = (error: unknown): void => this.outlet.fail(error);

  #finish(item: Item<In, Out>): void {
    this.backlog.finish(item);
    this.outlet.update();
    if (this.#closed && this.backlog.unfinished === 0) this.broke(this.#closed);
  }

  // Consume

  get exhausted(): boolean {
    return this.#intake === "over" && this.backlog.size === 0;
  }

  take(): Out | typeof NOTHING {
    // A stream that has failed no longer listens to its signal.
    if (this.#stopped && this.#options.signal?.aborted) return NOTHING;
    return this.backlog.take();
  }

  release(): void {
    this.#unlisten?.();
    this.#runner.release?.();
  }

  stop(reason: unknown): Promise<void> {
    this.#stopped = true;
    this.#runner.stop(reason);
    const { signal } = this.#options;
    const cleanUp = this.#reader.close(reason);
    return signal ? withinGrace(cleanUp, signal) : cleanUp;
  }
}
