// Hides the differences between Web Workers and Node's worker threads.

import { refuse } from "../internal/check.ts";
import { TAG, type ToPool, type ToWorker } from "./messages.ts";
import type { WorkerLike } from "./types.ts";

/** Either end of a channel. Node's have `on`, and the web's do not. */
interface Port<Outgoing> {
  on?(event: string, listener: (value: unknown) => void): unknown;
  addEventListener?(event: string, listener: (event: WebEvent) => void): void;
  postMessage(message: Outgoing, transfer?: readonly object[]): void;
}

interface WebEvent {
  data?: unknown;
  error?: unknown;
  message?: string;
  preventDefault(): void;
}

const host = globalThis as unknown as Port<ToPool> & {
  WorkerGlobalScope?: unknown;
  close?: () => void;
  navigator?: { hardwareConcurrency?: number };
  process?: {
    /** Reaches Node's modules without an import, which would break bundlers. */
    getBuiltinModule?(name: "os" | "worker_threads"): {
      availableParallelism(): number;
      parentPort: Port<ToPool> | null;
    };
  };
};

/** The number of cores, or 2 if the runtime does not say. */
export function coreCount(): number {
  return host.navigator?.hardwareConcurrency ||
    host.process?.getBuiltinModule?.("os").availableParallelism() || 2;
}

/** The message of a thrown value, for use in another error. */
export function errorMessage(error: unknown): string {
  return Object(error) === error
    ? String((error as Error).message ?? "it threw an object")
    : String(error);
}

interface Listeners<Incoming> {
  onMessage(message: Incoming): void;
  /** A message arrived that could not be decoded. */
  onUnreadable(): void;
  /** The worker has ended, or is about to. It may be called more than once. */
  onExit(detail: string, cause?: unknown): void;
}

function listen<Incoming>(port: Port<never>, to: Listeners<Incoming>): void {
  const receive = (data: unknown) => {
    if (Array.isArray(data) && data[0] === TAG) to.onMessage(data as Incoming);
  };
  if (port.on) {
    port.on("message", receive);
    port.on("messageerror", to.onUnreadable);
  } else {
    port.addEventListener!("message", (event) => receive(event.data));
    port.addEventListener!("messageerror", to.onUnreadable);
  }
}

/** A worker, as its pool sees it. */
export type WorkerPort = Port<ToWorker> & Pick<WorkerLike, "terminate">;

/** Checks a new worker, and listens to it. */
export function connectToWorker(
  worker: WorkerLike,
  listeners: Listeners<ToPool>,
): WorkerPort {
  const port = worker as WorkerPort;
  if (
    typeof port?.terminate !== "function" ||
    typeof port.postMessage !== "function" ||
    !(port.on ?? port.addEventListener)
  ) refuse("The result of spawn()", "a Worker", worker);
  listen(port, listeners);
  const { onExit } = listeners;
  if (port.on) {
    port.on("error", (error) => onExit(errorMessage(error), error));
    port.on("exit", (code) => onExit(`it exited with code ${code}`));
  } else {
    port.addEventListener!("error", (event) => {
      // Otherwise it would become an uncaught error of this thread.
      event.preventDefault();
      onExit(event.message || "its script could not be loaded", event.error);
    });
    // Only Bun has this event.
    port.addEventListener!("close", () => onExit("it exited"));
  }
  return port;
}

/** Listens to the pool, from inside a worker. */
export function connectToPool(listeners: Listeners<ToWorker>): Port<ToPool> {
  const port = host.process?.getBuiltinModule?.("worker_threads").parentPort;
  if (!port && !host.WorkerGlobalScope) {
    throw new Error(
      "serve() must be called in a worker, and on Node needs 20.16 or later",
    );
  }
  listen(port ?? host, listeners);
  if (host.WorkerGlobalScope) {
    // A Web Worker that ends itself does not tell its parent.
    const { close } = host;
    host.close = () => {
      listeners.onExit("it exited");
      close?.call(host);
    };
    host.addEventListener?.("unload", () => listeners.onExit("it exited"));
  }
  return port ?? host;
}
