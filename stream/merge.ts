import { type Feed, NOTHING, Outlet } from "./outlet.ts";
import { Reader } from "./reader.ts";
import type { Source } from "./types.ts";

/** Reads one item ahead in each source, so that a fast one shuts out no other. */
class Merger<T> implements Feed<T> {
  readonly outlet: Outlet<T> = new Outlet(this);
  readonly #readers: Reader<T>[];
  /** The sources whose last item has been consumed. */
  readonly #due: Reader<T>[];
  readonly #ready: { reader: Reader<T>; value: T }[] = [];
  #open: number;
  #stopped = false;

  constructor(readers: Reader<T>[]) {
    this.#readers = readers;
    this.#due = [...readers];
    this.#open = readers.length;
  }

  get exhausted(): boolean {
    return this.#open === 0;
  }

  fill(): void {
    while (this.#due.length && !this.#stopped) this.#read(this.#due.shift()!);
  }

  take(): T | typeof NOTHING {
    const next = this.#ready.shift();
    if (!next) return NOTHING;
    this.#due.push(next.reader);
    return next.value;
  }

  async stop(reason: unknown): Promise<void> {
    this.#stopped = true;
    const closings = this.#readers.map((reader) => reader.close(reason));
    await Promise.allSettled(closings);
    await Promise.all(closings);
  }

  async #read(reader: Reader<T>): Promise<void> {
    try {
      const step = reader.arrived(await reader.read());
      if (this.#stopped) return;
      if (step.done) this.#open--;
      else this.#ready.push({ reader, value: step.value });
      this.outlet.update();
    } catch (error) {
      reader.failed();
      this.outlet.fail(error);
    }
  }
}

/**
 * Yields the items of several sources as they come, until all have ended. If
 * one throws, or the consumer leaves, it closes them all.
 *
 * @example
 * ```ts
 * import { merge } from "@maxgo/dispatch/stream";
 *
 * for await (const item of merge([1, 2], ["a"])) console.log(item); // 1, a, 2
 * ```
 */
export function merge<Items extends unknown[]>(
  ...sources: { [Index in keyof Items]: Source<Items[Index]> }
): AsyncGenerator<Items[number]> {
  const readers = sources.map((source, index) =>
    new Reader(`sources[${index}]`, source)
  );
  return new Merger<Items[number]>(readers).outlet.generator();
}
