import type { Task } from "../mod.ts";
import type { Item } from "./output_buffer.ts";
import { Stage } from "./stage.ts";
import type { Handler, Source, StreamOptions } from "./types.ts";

/** A stage whose one output for each input is the result of its task. */
export class MapStage<In, Out> extends Stage<In, Out, Out> {
  runAttempt(item: Item<In, Out>, task: Task): unknown {
    const { handler } = this;
    return handler(item.input, task);
  }

  onSuccess(item: Item<In, Out>, result: unknown): void {
    this.outputs.addOutput(item, result as Out);
    this.finish(item);
  }
}

/**
 * Runs `handler` for each input with a concurrency limit, and yields the results.
 * It reads the source only as fast as you consume them. If the stream ends early,
 * it closes the source and cancels its tasks.
 *
 * @example
 * ```ts
 * import { map } from "@maxgo/dispatch/stream";
 *
 * const squares = map([1, 2, 3], (n) => n * n, { maxGo: 2 });
 * for await (const square of squares) console.log(square); // 1, 4, 9
 * ```
 */
export function map<In, Out>(
  source: Source<In>,
  handler: Handler<In, Out>,
  options: StreamOptions<In>,
): AsyncGenerator<Out> {
  return new MapStage(source, handler, options).iterator.generator();
}
