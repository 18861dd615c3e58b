// Reads a body a little ahead of its reader, to learn when it has arrived.

import { startTimer } from "../internal/timers.ts";

/** How many bytes are read before anybody asks for them. */
export const READ_AHEAD = 65_536;
/** How long a reader may leave a full buffer untouched, and still hold the slot. */
export const READER_PATIENCE = 100;

/** What a body tells its attempt. */
export interface BodyListener {
  /** It begins or ceases to wait for the server. */
  waiting(isWaiting: boolean): void;
  /** The buffer is full, and nobody is reading. Called once. */
  unread(): void;
  /** It has arrived, has failed or was cancelled. Called once. */
  ended(failure?: { error: unknown }): void;
}

/** A bounded buffer between the platform's body and the caller. */
export class ReadAhead {
  /** Whether it has arrived, has failed or was cancelled. */
  ended = false;
  failure: { error: unknown } | undefined;
  /** Called if it is dropped before it has arrived. */
  onCancel: ((reason: unknown) => void) | undefined;
  readonly #source: ReadableStreamDefaultReader<Uint8Array>;
  readonly #listener: BodyListener;
  #chunks: Uint8Array[] = [];
  #bytes = 0;
  #reading = false;
  #wasUnread = false;
  /** Wakes the reader that waits for a chunk. */
  #wake: (() => void) | undefined;
  #stopTimer: (() => void) | undefined;

  constructor(source: ReadableStream<Uint8Array>, listener: BodyListener) {
    this.#source = source.getReader();
    this.#listener = listener;
    this.#fill();
  }

  get hasArrived(): boolean {
    return this.ended && !this.failure;
  }

  /** Takes the next chunk, or `undefined` at the end. It throws a failure. */
  async take(): Promise<Uint8Array | undefined> {
    while (!this.#chunks.length && !this.ended) {
      await new Promise<void>((resolve) => this.#wake = resolve);
    }
    const chunk = this.#chunks.shift();
    if (!chunk && this.failure) throw this.failure.error;
    this.#bytes -= chunk?.byteLength ?? 0;
    this.#fill();
    return chunk;
  }

  /** Drops the body, and closes its connection if it has not all arrived. */
  cancel(reason?: unknown, failure?: { error: unknown }): void {
    this.#chunks = [];
    if (this.ended) return;
    this.#source.cancel(reason).catch(() => {});
    this.#end(failure);
    this.onCancel?.(reason);
  }

  /** Fails the body, unless it has all arrived. */
  abort(error: unknown): void {
    if (!this.ended) this.cancel(error, { error });
  }

  async #fill(): Promise<void> {
    if (this.#reading || this.ended) return;
    this.#reading = true;
    this.#stopTimer?.();
    try {
      while (this.#bytes <= READ_AHEAD) {
        this.#listener.waiting(true);
        const { done, value } = await this.#source.read();
        if (done || this.ended) return this.#end();
        if (!value.byteLength) continue;
        this.#chunks.push(value);
        this.#bytes += value.byteLength;
        this.#wake?.();
      }
      this.#listener.waiting(false);
      if (this.#wasUnread) return;
      this.#stopTimer = startTimer(READER_PATIENCE, () => {
        this.#wasUnread = true;
        this.#listener.unread();
      });
    } catch (error) {
      this.#end({ error });
    } finally {
      this.#reading = false;
    }
  }

  #end(failure?: { error: unknown }): void {
    if (this.ended) return;
    this.ended = true;
    this.failure = failure;
    this.#stopTimer?.();
    this.#wake?.();
    this.#listener.ended(failure);
  }
}
