// What Cloudflare Workers needs and no other host does, behind one object.

import { onAbort } from "./abort.ts";
import { isReal } from "./timers.ts";
import { workersFlags, workersHost } from "./workers_host.ts";

/** Keeps a Workers request waiting. */
export interface RequestHold {
  /** Lets the request end. Any request may call it, and more than once. */
  release(): void;
  /** See {@linkcode deliver}. */
  deliver<T = void>(settle: (value: T) => void, value?: T): void;
}

/** What lets requests share an object. Outside Workers, it does nothing. */
export interface Host {
  /** How many callbacks may never run, because their request has ended. */
  readonly maxLostCallbacks: number;
  /**
   * Keeps the calling request from being taken for hung. If it ends before the
   * release, another request that has a hold calls `onEnded(subject)`.
   */
  hold<T = void>(
    onEnded: (subject: T) => void,
    subject?: T,
  ): RequestHold | undefined;
  /** Makes `action` safe to call from another request: it runs in this one. */
  inThisRequest(action: () => void): () => void;
  /**
   * A timer dies with its request. Until it is removed, `revive` is called about
   * every 100 ms from a live request that has a hold, and can set it again.
   */
  addTimerReviver(revive: () => void): void;
  removeTimerReviver(revive: () => void): void;
}

const { navigator } = globalThis as { navigator?: { userAgent?: string } };

/** Whether this is Cloudflare Workers. */
export const onWorkers: boolean = !!workersFlags ||
  navigator?.userAgent === "Cloudflare-Workers";

/** The host that this code runs in. Without real timers, no request can be held. */
export const host: Host = onWorkers && isReal(setInterval) ? workersHost : {
  maxLostCallbacks: 0,
  hold: () => undefined,
  inThisRequest: (action) => action,
  addTimerReviver() {},
  removeTimerReviver() {},
};

/**
 * Calls `settle`, which resolves or rejects a promise of the held request, in
 * such a way that the promise resumes there, whichever request is running.
 */
export function deliver<T = void>(
  hold: RequestHold | undefined,
  settle: (value: T) => void,
  value?: T,
): void {
  if (hold) hold.deliver(settle, value);
  else settle(value!);
}

/** Makes a `DOMException`, or an `Error` of that name where there is no such class. */
export function domException(message: string, name = "AbortError"): Error {
  return globalThis.DOMException
    ? new DOMException(message, name)
    : Object.assign(new Error(message), { name });
}

/** The reason with which the work of an ended request is cancelled. */
export function requestEnded(): Error {
  return domException("The task's request has ended");
}

/**
 * Waits for something that another request may bring about. The promise is the
 * caller's own, since a shared one would resume in the wrong request.
 *
 * `subscribe` returns the function that undoes it. That is called, and the
 * promise rejects, if `signal` aborts or the caller's request ends first.
 */
export function waitInRequest<T>(
  subscribe: (
    resolve: (value: T | PromiseLike<T>) => void,
    reject: (reason: unknown) => void,
  ) => (reason: unknown) => void,
  signal?: AbortSignal,
): Promise<T> {
  let unlisten: (() => void) | undefined, hold: RequestHold | undefined;
  return new Promise<T>((resolve, reject) => {
    const fail = (reason: unknown) => deliver(hold, reject, reason);
    const leave = (reason: unknown) => {
      unsubscribe(reason);
      fail(reason);
    };
    hold = host.hold(() => leave(requestEnded()));
    const unsubscribe = subscribe(
      (value) => deliver(hold, resolve, value),
      fail,
    );
    unlisten = onAbort(signal, leave);
  }).finally(() => {
    unlisten?.();
    hold?.release();
  });
}
