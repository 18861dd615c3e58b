// What differs between Web Workers and those of Node. No other file asks.

import { refuse } from "../internal/check.ts";
import type { Order, Report } from "./messages.ts";
import type { WorkerLike } from "./types.ts";

/** Either end of a channel: Node's have `on`, and the web's do not. */
interface Endpoint {
  on?(event: string, listener: (value: unknown) => void): unknown;
  addEventListener?(event: string, listener: (event: WebEvent) => void): void;
  postMessage(message: unknown, transfer?: readonly object[]): void;
}

interface WebEvent {
  data?: unknown;
  error?: unknown;
  message?: string;
  preventDefault(): void;
}

interface Output {
  writableLength?: number;
  write(text: string, written: () => void): unknown;
}

interface Builtins {
  os: { availableParallelism(): number };
  worker_threads: { parentPort: Endpoint | null };
}

const host = globalThis as unknown as Endpoint & {
  WorkerGlobalScope?: unknown;
  close?: () => void;
  navigator?: { hardwareConcurrency?: number };
  process?: {
    stdout?: Output;
    stderr?: Output;
    /** Reaches Node's modules with no import for a bundler to trip over. */
    getBuiltinModule?<Name extends keyof Builtins>(name: Name): Builtins[Name];
  };
};

/** The number of cores, or a modest guess where the host does not tell. */
export function coreCount(): number {
  return host.navigator?.hardwareConcurrency ||
    host.process?.getBuiltinModule?.("os").availableParallelism() || 2;
}

/** What arrives at either end of a channel. */
export interface Receiver {
  message(data: unknown): void;
  /** A message came that could not be decoded. */
  unreadable(): void;
}

function listen(endpoint: Endpoint, { message, unreadable }: Receiver): void {
  if (endpoint.on) {
    endpoint.on("message", message);
    endpoint.on("messageerror", unreadable);
  } else {
    endpoint.addEventListener!("message", (event) => message(event.data));
    endpoint.addEventListener!("messageerror", unreadable);
  }
}

/** A pool's hold on a worker. */
export interface Link {
  send(order: Order, transfer?: readonly object[]): void;
  /** Resolves when the thread has ended, as far as the host tells. */
  terminate(): Promise<unknown>;
}

/** Listens to a new worker. `died` may be called more than once. */
export function linkTo(
  worker: WorkerLike,
  receiver: Receiver,
  died: (detail: string, cause?: unknown) => void,
): Link {
  const endpoint = worker as unknown as Endpoint;
  if (
    typeof worker?.terminate !== "function" ||
    typeof worker.postMessage !== "function" ||
    !(endpoint.on ?? endpoint.addEventListener)
  ) refuse("The result of spawn()", "a Worker", worker);
  listen(endpoint, receiver);
  if (endpoint.on) {
    endpoint.on("error", (error) => died(describe(error), error));
    endpoint.on("exit", (code) => died(`it exited with code ${code}`));
  } else {
    endpoint.addEventListener!("error", (event) => {
      // Left alone, it would become an uncaught error of this thread.
      event.preventDefault();
      died(event.message || "its script could not be loaded", event.error);
    });
    // Only Bun has this event.
    endpoint.addEventListener!("close", () => died("it exited"));
  }
  return {
    send: (order, transfer = []) => endpoint.postMessage(order, transfer),
    terminate: async () => await worker.terminate(),
  };
}

/** The words of something thrown, for the message of another error. */
export function describe(error: unknown): string {
  return Object(error) === error
    ? String((error as Error).message ?? "it threw an object")
    : String(error);
}

/** A thread's hold on its pool. */
export interface Parent {
  send(report: Report): void;
  /** The promise that what the thread has logged is out, if it is not yet. */
  flush(): Promise<unknown> | undefined;
}

/** Listens to the pool, from inside a worker. */
export function linkToParent(receiver: Receiver, exiting: () => void): Parent {
  const port = host.process?.getBuiltinModule?.("worker_threads").parentPort;
  if (!port && !host.WorkerGlobalScope) {
    throw new Error(
      "serve() must be called in a worker, and on Node needs 20.16 or later",
    );
  }
  const endpoint = port ?? host;
  listen(endpoint, receiver);
  if (host.WorkerGlobalScope) {
    // A Web Worker that ends itself does not tell its parent.
    const { close } = host;
    host.close = () => {
      exiting();
      close?.call(host);
    };
    host.addEventListener?.("unload", exiting);
  }
  return {
    send: (report) => endpoint.postMessage(report),
    flush: host.WorkerGlobalScope ? () => undefined : flushOutput,
  };
}

/** Node passes a thread's output through its parent, and `terminate` drops it. */
function flushOutput(): Promise<unknown> | undefined {
  const { stdout, stderr } = host.process!;
  if (!stdout?.writableLength && !stderr?.writableLength) return undefined;
  return Promise.all(
    [stdout, stderr].map((output) =>
      output?.writableLength && new Promise<void>((go) => output.write("", go))
    ),
  );
}
