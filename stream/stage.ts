// The life of an input: it is read, run as a task, and its outputs are consumed.

import { onAbort } from "../internal/abort.ts";
import {
  checkBoolean,
  checkCount,
  checkFunction,
  checkObject,
  checkSignal,
  numberCheck,
  optional,
  refuse,
} from "../internal/check.ts";
import { afterTurn, Pacer } from "../internal/event_loop.ts";
import { warnUnknownOptions } from "../internal/options.ts";
import { type ClosedError, Dispatch, type Task } from "../mod.ts";
import { DispatchRunner } from "./dispatch_runner.ts";
import { FastRunner } from "./fast_runner.ts";
import { type Item, OutputBuffer } from "./output_buffer.ts";
import { NO_OUTPUT, OutputIterator, type Producer } from "./output_iterator.ts";
import type { Runner, RunnerClient } from "./runner.ts";
import { ignore, SourceReader } from "./source_reader.ts";
import type { Handler, Source, StreamOptions } from "./types.ts";

const OPTION_NAMES = "maxGo dispatch ordered buffer signal task skipOnError"
  .split(" ");

/** While this many results wait, inputs are added to a dispatch in batches. */
const BATCH_FROM = 8;
const BATCH_MICROTASKS = 16;

// Nobody could raise a stream's own limit from 0.
const checkLimit = numberCheck(
  "an integer >= 1 or Infinity",
  (value) => value >= 1 && Math.floor(value) === value,
);

/** Checks the options of a stream, and copies them. */
function readOptions<In>(options: StreamOptions<In>): StreamOptions<In> {
  const { maxGo, dispatch, ordered, buffer, signal, task, skipOnError } =
    checkObject("options", options);
  warnUnknownOptions("A stream", options, OPTION_NAMES);
  if ((maxGo === undefined) === (dispatch === undefined)) {
    throw new TypeError(
      "options must have exactly one of maxGo and dispatch: received " +
        (maxGo === undefined ? "neither" : "both"),
    );
  }
  if (dispatch !== undefined && typeof dispatch?.ready !== "function") {
    refuse("dispatch", "a Dispatch", dispatch);
  }
  if (task !== undefined && Object(task) !== task) {
    refuse("task", "an object or a function", task);
  }
  return {
    maxGo: optional(checkLimit, "maxGo", maxGo),
    dispatch,
    ordered: optional(checkBoolean, "ordered", ordered),
    buffer: optional(checkCount, "buffer", buffer),
    signal: optional(checkSignal, "signal", signal),
    task,
    skipOnError: optional(checkFunction, "skipOnError", skipOnError),
  };
}

/** Runs a task for each input of a source. A subclass makes the outputs. */
export abstract class Stage<In, Out, Result>
  implements Producer<Out>, RunnerClient<Item<In, Out>> {
  readonly iterator: OutputIterator<Out> = new OutputIterator(this);
  protected readonly handler: Handler<In, Result>;
  protected readonly outputs: OutputBuffer<In, Out>;
  protected readonly runner: Runner<Item<In, Out>>;
  readonly #reader: SourceReader<In>;
  readonly #options: StreamOptions<In>;
  readonly #pacer = new Pacer();
  /** `"waiting"`: for the source, or for room in the dispatch. */
  #reading: "ready" | "waiting" | "done" = "ready";
  #batching = false;
  #stopped = false;
  /** The error of a dispatch that closed before the source ended. */
  #closedError: ClosedError | undefined;
  #unlisten: (() => void) | undefined;

  constructor(
    source: Source<In>,
    handler: Handler<In, Result>,
    options: StreamOptions<In>,
  ) {
    this.#reader = new SourceReader("source", source);
    this.#options = readOptions(options);
    this.handler = checkFunction("handler", handler);
    const { maxGo, dispatch, task, ordered = true } = this.#options;
    this.outputs = new OutputBuffer(ordered);
    this.runner = dispatch || task
      ? new DispatchRunner(this, dispatch ?? new Dispatch(maxGo), task)
      : new FastRunner(this, maxGo!);
  }

  // Read

  start(): void {
    const abort = (reason: unknown) => this.iterator.abort(reason);
    this.#unlisten = onAbort(this.#options.signal, abort);
  }

  /** How many inputs may be read and not yet consumed, at the current `maxGo`. */
  get #window(): number {
    const { maxGo } = this.runner;
    const { buffer } = this.#options;
    // At a `maxGo` of 0 one task still waits in the dispatch. Through it the
    // stream learns of a close, and its Workers request is kept alive.
    return (maxGo === Infinity ? buffer ?? 64 : maxGo + (buffer ?? maxGo)) || 1;
  }

  /**
   * A quick consumer takes one result in each microtask. Replacing each input at
   * once would make a dispatch pick tasks one by one, which takes half as long again.
   */
  readAhead(): void {
    const { size, unfinished } = this.outputs;
    if (this.runner instanceof FastRunner || size - unfinished < BATCH_FROM) {
      this.#fillWindow();
    } else if (!this.#batching && size < this.#window) this.#fillWindowSoon();
  }

  async #fillWindowSoon(): Promise<void> {
    this.#batching = true;
    for (let waited = 0; waited < BATCH_MICROTASKS; waited++) await undefined;
    this.#batching = false;
    this.#fillWindow();
  }

  #fillWindow(): void {
    while (
      this.#reading === "ready" && !this.#stopped &&
      this.outputs.size < this.#window
    ) {
      this.#reading = "waiting";
      try {
        const step = this.#reader.read();
        if (step instanceof Promise) step.then(this.#onRead, this.#onReadError);
        else this.#addInput(step);
      } catch (error) {
        this.failStream(error);
      }
    }
  }

  resumeReading(): void {
    this.#reading = "ready";
    this.#fillWindow();
  }

  #addInput(step: IteratorResult<In, unknown>): void {
    if (this.#stopped) return;
    if (step.done) {
      this.#reading = "done";
      this.iterator.update();
    } else if (this.runner.add(this.outputs.addInput(step.value))) {
      this.#reading = "ready";
    }
  }

  readonly #onRead = (step: IteratorResult<In, unknown>): void => {
    try {
      this.#addInput(this.#reader.endRead(step));
    } catch (error) {
      this.failStream(error);
    }
    this.#fillWindow();
  };

  readonly #onReadError = (error: unknown): void => {
    this.#reader.failRead();
    this.failStream(error);
  };

  // Run

  abstract runAttempt(item: Item<In, Out>, task: Task): unknown;
  abstract onSuccess(item: Item<In, Out>, result: unknown): void;

  onFailure(item: Item<In, Out>, error: unknown): void {
    const { skipOnError } = this.#options;
    if (!skipOnError) return this.failStream(error);
    Promise.resolve(this.turnIfDue())
      .then(() => this.#stopped || skipOnError(error, item.input))
      .then(() => this.#stopped || this.finish(item), this.failStream);
  }

  /** A closed dispatch lets its accepted tasks end, so their results are kept. */
  onClosed(refused: Item<In, Out>, error: ClosedError): void {
    this.#closedError = error;
    this.#reader.close(error).catch(ignore);
    this.finish(refused);
  }

  readonly failStream = (error: unknown): void => this.iterator.fail(error);

  protected finish(item: Item<In, Out>): void {
    this.outputs.finish(item);
    this.iterator.update();
    const error = this.#closedError;
    if (error && this.outputs.unfinished === 0) this.failStream(error);
  }

  /** For a loop that starts no task, and would otherwise starve timers and I/O. */
  protected turnIfDue(): Promise<void> | undefined {
    return this.#pacer.allows() ? undefined : new Promise(afterTurn);
  }

  // Consume

  get exhausted(): boolean {
    return this.#reading === "done" && this.outputs.size === 0;
  }

  take(): Out | typeof NO_OUTPUT {
    // A stream that has failed no longer listens to its signal.
    if (this.#stopped && this.#options.signal?.aborted) return NO_OUTPUT;
    return this.outputs.take();
  }

  removeListeners(): void {
    this.#unlisten?.();
    this.runner.removeListeners?.();
  }

  stop(reason: unknown): Promise<void> {
    this.#stopped = true;
    this.runner.stop(reason);
    return this.#reader.closeWithin(reason, this.#options.signal);
  }
}
