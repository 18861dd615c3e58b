// Node passes a worker's stdout and stderr through its parent, and `terminate`
// drops what has not been passed yet. But the parent may never read them.

import { startTimer } from "../internal/timers.ts";

/** How long a result waits for the output that was written before it. */
const BEFORE_RESULT = 50;
/** How long a worker that is about to end waits for the rest of its output. */
export const BEFORE_EXIT = 1000;

interface Output {
  writableLength?: number;
  write(text: string, written: (error?: unknown) => void): unknown;
}

const host = globalThis as {
  WorkerGlobalScope?: unknown;
  process?: { stdout?: Output; stderr?: Output };
};

function bufferedOutput(): Output | undefined {
  if (host.WorkerGlobalScope) return undefined;
  const { stdout, stderr } = host.process!;
  return [stdout, stderr].find((output) => output?.writableLength);
}

/** Calls back once no output is buffered. */
function whenDrained(callback: () => void): void {
  const output = bufferedOutput();
  if (!output) return callback();
  output.write("", (error) => error ? callback() : whenDrained(callback));
}

/** Waits, for a limited time, until a worker's output has reached its parent. */
export class OutputFlusher {
  readonly #onLag: () => void;
  /** Is set until the output is out. After a timeout it is already resolved. */
  #wait: Promise<void> | undefined;

  /** `onLag` is called when a result goes ahead of the output. */
  constructor(onLag: () => void) {
    this.#onLag = onLag;
  }

  /** Output that nobody reads delays one result, and not every one. */
  beforeResult(): Promise<void> | undefined {
    if (this.#wait || !bufferedOutput()) return this.#wait;
    return this.#wait = new Promise((resolve) => {
      const cancel = startTimer(BEFORE_RESULT, () => resolve(this.#onLag()));
      whenDrained(() => {
        cancel();
        this.#wait = undefined;
        resolve();
      });
    });
  }

  beforeExit(): Promise<void> {
    return new Promise((resolve) => {
      startTimer(BEFORE_EXIT, resolve);
      whenDrained(resolve);
    });
  }
}
