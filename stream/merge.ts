import { NO_OUTPUT, OutputIterator, type Producer } from "./output_iterator.ts";
import { SourceReader } from "./source_reader.ts";
import type { Source } from "./types.ts";

/** Reads one item ahead in each source, so that a fast one starves no other. */
class Merger<T> implements Producer<T> {
  readonly iterator: OutputIterator<T> = new OutputIterator(this);
  readonly #readers: SourceReader<T>[];
  /** The sources whose last item has been consumed. */
  readonly #toRead: SourceReader<T>[];
  readonly #ready: { reader: SourceReader<T>; value: T }[] = [];
  #open: number;
  #stopped = false;

  constructor(readers: SourceReader<T>[]) {
    this.#readers = readers;
    this.#toRead = [...readers];
    this.#open = readers.length;
  }

  get exhausted(): boolean {
    return this.#open === 0;
  }

  readAhead(): void {
    while (this.#toRead.length && !this.#stopped) {
      this.#read(this.#toRead.shift()!);
    }
  }

  take(): T | typeof NO_OUTPUT {
    const next = this.#ready.shift();
    if (!next) return NO_OUTPUT;
    this.#toRead.push(next.reader);
    return next.value;
  }

  async stop(reason: unknown): Promise<void> {
    this.#stopped = true;
    const closings = this.#readers.map((reader) => reader.close(reason));
    await Promise.allSettled(closings);
    await Promise.all(closings);
  }

  async #read(reader: SourceReader<T>): Promise<void> {
    try {
      const step = reader.endRead(await reader.read());
      if (this.#stopped) return;
      if (step.done) this.#open--;
      else this.#ready.push({ reader, value: step.value });
      this.iterator.update();
    } catch (error) {
      reader.failRead();
      this.iterator.fail(error);
    }
  }
}

/**
 * Yields the items of several sources as they arrive, until all have ended. If a
 * source throws, or the consumer stops early, it closes every source.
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
    new SourceReader(`sources[${index}]`, source)
  );
  return new Merger<Items[number]>(readers).iterator.generator();
}
