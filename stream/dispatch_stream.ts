import { MapStage } from "./map.ts";
import type { Handler, StreamOptions } from "./types.ts";

/** With no queue in the streams, the stage's window is all that reads ahead. */
const UNBUFFERED = { highWaterMark: 0 };

/**
 * Makes a writable whose chunks are the source of a stage. A `TransformStream` would not do:
 * it hears of an abort only after the write that waits for the stage.
 */
function writableSource<In>(
  onAbort: (reason: unknown) => void,
): { source: ReadableStream<In>; writable: WritableStream<In> } {
  let inputs: ReadableStreamDefaultController<In>;
  let writes: WritableStreamDefaultController;
  let wanted = false;
  let blocked: { resolve(): void; reject(reason: unknown): void } | undefined;
  const source = new ReadableStream<In>({
    start: (controller) => void (inputs = controller),
    pull() {
      wanted = true;
      blocked?.resolve();
    },
    cancel(reason) {
      writes.error(reason);
      blocked?.reject(reason);
    },
  }, UNBUFFERED);
  const writable = new WritableStream<In>({
    start(controller) {
      writes = controller;
      const { signal } = controller;
      // Later, since a writable must not be errored from inside its own abort().
      signal?.addEventListener("abort", () => {
        Promise.resolve(signal).then(({ reason }) => onAbort(reason));
      });
    },
    async write(input) {
      if (!wanted) {
        await new Promise<void>((resolve, reject) => {
          blocked = { resolve, reject };
        });
      }
      wanted = false;
      inputs.enqueue(input);
    },
    close: () => inputs.close(),
    abort: onAbort,
  });
  return { source, writable };
}

/**
 * {@linkcode map} as a pair of web streams, for `pipeThrough`. Backpressure,
 * errors and cancellation pass through it in both directions.
 *
 * @example
 * ```ts
 * import { DispatchStream } from "@maxgo/dispatch/stream";
 *
 * const sizes = new Response("some text").body!.pipeThrough(
 *   new DispatchStream((chunk: Uint8Array) => chunk.length, { maxGo: 4 }),
 * );
 * for await (const size of sizes) console.log(size); // 9
 * ```
 */
export class DispatchStream<In, Out> {
  /** The results. Cancelling it cancels the tasks, and makes `writable` fail. */
  readonly readable: ReadableStream<Out>;
  /** The inputs. Aborting it cancels the tasks, and makes `readable` fail. */
  readonly writable: WritableStream<In>;

  /** Creates a stream that runs `handler` for each chunk written to it. */
  constructor(handler: Handler<In, Out>, options: StreamOptions<In>) {
    const { source, writable } = writableSource<In>((reason) =>
      iterator.abort(reason)
    );
    const { iterator } = new MapStage(source, handler, options);
    let cancelled = false;
    this.writable = writable;
    this.readable = new ReadableStream<Out>({
      start: () => iterator.start(),
      async pull(controller) {
        const result = await iterator.next();
        if (cancelled) return;
        if (result.done) controller.close();
        else controller.enqueue(result.value);
      },
      cancel(reason) {
        cancelled = true;
        return iterator.close(reason);
      },
    }, UNBUFFERED);
  }
}
