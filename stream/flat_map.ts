import { onAbort } from "../internal/abort.ts";
import type { Task } from "../mod.ts";
import type { Item } from "./output_buffer.ts";
import { ignore, SourceReader } from "./source_reader.ts";
import { Stage } from "./stage.ts";
import type { Handler, Source, StreamOptions } from "./types.ts";

/** How many outputs of one input may wait for the consumer. */
const MAX_BUFFERED = 16;

/** A stage whose tasks produce outputs while they run. */
class FlatMapStage<In, Out> extends Stage<In, Out, Source<Out>> {
  async runAttempt(item: Item<In, Out>, task: Task): Promise<void> {
    const { handler } = this;
    const { signal } = task;
    let hasOutput = false;
    let retrying = false;
    this.runner.checkRetries?.(task.id, () => {
      retrying = true;
      return !hasOutput;
    });
    const source = await handler(item.input, task);
    const reader = new SourceReader("The result of a flatMap handler", source);
    const close = () => void reader.close(signal.reason).catch(ignore);
    const unlisten = onAbort(signal, close);
    try {
      while (!signal.aborted) {
        let step = reader.read();
        if (step instanceof Promise) step = reader.endRead(await step);
        if (signal.aborted || retrying) break;
        if (step.done) return;
        hasOutput = true;
        this.outputs.addOutput(item, step.value);
        this.iterator.update();
        const pause = item.buffered === MAX_BUFFERED
          ? task.waitFor(new Promise<void>((go) => item.onDrained = go))
          : this.turnIfDue();
        if (pause) await pause;
      }
      close();
      await reader.closed();
    } catch (error) {
      await reader.closed();
      throw error;
    } finally {
      unlisten?.();
    }
  }

  onSuccess(item: Item<In, Out>): void {
    this.finish(item);
  }
}

/**
 * Like {@linkcode map}, but the handler returns any number of outputs.
 *
 * The handler may be a generator, whose whole body runs as one task. While it
 * waits for the consumer it holds no slot, but its `timeout` keeps counting. It
 * is not retried after its first output.
 *
 * @example
 * ```ts
 * import { flatMap } from "@maxgo/dispatch/stream";
 *
 * const pages = flatMap(["a", "b"], async function* (book) {
 *   for (const page of [1, 2]) yield `${book}${page}`;
 * }, { maxGo: 2 });
 * for await (const page of pages) console.log(page); // a1, a2, b1, b2
 * ```
 */
export function flatMap<In, Out>(
  source: Source<In>,
  handler: Handler<In, Source<Out>>,
  options: StreamOptions<In>,
): AsyncGenerator<Out> {
  return new FlatMapStage(source, handler, options).iterator.generator();
}
