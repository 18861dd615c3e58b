// One request and its response: sending, aborting, timing out, and the body.

import { onAbort } from "../internal/abort.ts";
import { afterTurn } from "../internal/event_loop.ts";
import { domException } from "../internal/host.ts";
import { startTimer } from "../internal/timers.ts";
import type { FetchArguments } from "./arguments.ts";
import { ReadAhead } from "./read_ahead.ts";
import { cloneSafely, discard, hasBody, isSmall, rebuild } from "./response.ts";
import type { FetchLike } from "./types.ts";

/** How many turns of the event loop a small body gets to follow its headers. */
const SMALL_BODY_TURNS = 3;

/** The network side of one attempt. */
export class Exchange {
  /** Whether `idleTimeout` ended it. */
  timedOut = false;
  readonly #args: FetchArguments;
  readonly #idleTimeout: number;
  readonly #controller = new AbortController();
  readonly #unlinkTask: (() => void) | undefined;
  #unlinkCaller: (() => void) | undefined;
  #stopTimer: (() => void) | undefined;
  #holdsSlot = true;
  /** The response whose clone is being read, while the caller does not have it. */
  #original: Response | undefined;
  /** Ends what the attempt is waiting for. */
  #interrupt: ((reason: unknown) => void) | undefined;

  constructor(
    args: FetchArguments,
    idleTimeout: number,
    taskSignal: AbortSignal,
  ) {
    this.#args = args;
    this.#idleTimeout = idleTimeout;
    this.#unlinkTask = onAbort(taskSignal, this.#abort);
  }

  /** Sends the request, and waits for the headers. */
  async send(fetch: FetchLike): Promise<Response> {
    const { input, init, requestBody } = this.#args;
    const { signal } = this.#controller;
    if (requestBody) init.body = await this.#within(requestBody);
    if (signal.aborted) throw signal.reason;
    const sending = Promise.resolve(
      fetch(input, { ...init, signal }),
    ) as Promise<Response>;
    try {
      return await this.#within(sending);
    } catch (error) {
      // A fetch that ignores its signal may still answer.
      sending.then(discard).catch(() => {});
      throw error;
    }
  }

  /** Waits for `promise`, unless the attempt is aborted or times out first. */
  #within<T>(promise: PromiseLike<T>): Promise<T> {
    const { signal } = this.#controller;
    this.#watchSilence(true);
    return new Promise<T>((resolve, reject) => {
      this.#interrupt = reject;
      promise.then(resolve, reject);
      if (signal.aborted) reject(signal.reason);
    }).finally(() => this.#watchSilence(false));
  }

  /**
   * Hands a response to the caller. The promise settles when the slot is no longer
   * needed: the body has arrived, has failed, was cancelled or is not being read.
   */
  async deliver(
    response: Response,
    resolve: (response: Response) => void,
  ): Promise<void> {
    // It may have timed out while it was lent, and its body would then read as empty.
    const { signal } = this.#controller;
    if (signal.aborted) {
      discard(response);
      throw signal.reason;
    }
    if (!hasBody(response, this.#args.call.method)) return resolve(response);
    const isCloned = isSmall(response);
    let freeSlot!: (failure?: { error: unknown }) => void;
    const slotFreed = new Promise<{ error: unknown } | undefined>((resolve) =>
      freeSlot = resolve
    );
    const body = this.#readAhead(
      isCloned ? this.#clone(response) : response,
      freeSlot,
    );
    this.#link(body);
    // A small body mostly comes with its headers. If the clone shows that it has,
    // the caller can have the platform's own response.
    for (
      let turn = 0;
      isCloned && !body.ended && turn < SMALL_BODY_TURNS;
      turn++
    ) {
      await new Promise<void>(afterTurn);
    }
    this.#original = undefined;
    if (body.hasArrived) resolve(response);
    else {
      if (isCloned) discard(response);
      resolve(rebuild(response, body));
    }
    const failure = await slotFreed;
    if (failure) throw failure.error;
  }

  /** Lends `use` a copy of a response, whose body it may read under `idleTimeout`. */
  async lend<T>(
    response: Response,
    use: (copy: Response) => Promise<T>,
  ): Promise<T> {
    if (!hasBody(response, this.#args.call.method)) return await use(response);
    const body = this.#readAhead(this.#clone(response), () => {});
    try {
      return await use(rebuild(response, body));
    } finally {
      body.cancel();
    }
  }

  /** Closes a response that the caller will not get. */
  drop(response: Response): void {
    discard(response);
    // Firefox and node-fetch close a connection only on an abort.
    this.#controller.abort();
  }

  /** Ends the part of the task. After that, only the caller's signal aborts. */
  leaveSlot(): void {
    this.#watchSilence(false);
    this.#holdsSlot = false;
    this.#unlinkTask?.();
  }

  /**
   * Lets the caller end the request. It is apart from `deliver`, whose closures on
   * Bun would hold the response, so that a dropped one was never collected.
   */
  #link(body: ReadAhead): void {
    // Firefox closes a connection on an abort, but not on a cancel.
    body.onCancel = (reason) => this.#controller.abort(reason);
    // The task may end before the body does, and then only this can abort it.
    this.#unlinkCaller = onAbort(
      this.#args.signal,
      (reason) => this.#abort(reason),
    );
  }

  #clone(response: Response): Response {
    this.#original = response;
    return cloneSafely(response);
  }

  #readAhead(
    { body: source }: Response,
    freeSlot: (failure?: { error: unknown }) => void,
  ): ReadAhead {
    const body = new ReadAhead(source!, {
      waiting: (isWaiting) => this.#watchSilence(isWaiting),
      unread: freeSlot,
      ended: (failure) => {
        this.#watchSilence(false);
        this.#unlinkCaller?.();
        freeSlot(failure);
      },
    });
    this.#interrupt = (reason) => body.abort(reason);
    return body;
  }

  readonly #abort = (reason: unknown): void => {
    // Else Node cancels it on the abort, and leaves the rejection of that unhandled.
    if (this.#original) discard(this.#original);
    this.#interrupt?.(reason);
    this.#controller.abort(reason);
  };

  #watchSilence(isWaiting: boolean): void {
    if (this.#idleTimeout === Infinity) return;
    this.#stopTimer?.();
    if (!isWaiting || !this.#holdsSlot) return;
    this.#stopTimer = startTimer(this.#idleTimeout, () => {
      this.timedOut = true;
      const message =
        `${this.#args.call.url.host} was silent for ${this.#idleTimeout} ms`;
      this.#abort(domException(message, "TimeoutError"));
    });
  }
}
