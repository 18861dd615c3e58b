import { checkFunction } from "../internal/check.ts";
import type { Task } from "../mod.ts";
import type { Item } from "./backlog.ts";
import { readOptions } from "./options.ts";
import { ignore, Reader } from "./reader.ts";
import { Stage } from "./stage.ts";
import type { Handler, Source, StreamOptions } from "./types.ts";

/** How many outputs of one input may wait for the consumer. */
const OUTPUTS_AHEAD = 16;
/** A handler that the consumer keeps up with must still let timers fire. */
const OUTPUTS_PER_CHORE = 256;

/** A stage whose tasks give outputs while they run. */
class FlatMapStage<In, Out> extends Stage<In, Out> {
  readonly #handler: Handler<In, Source<Out>>;

  constructor(
    source: Source<In>,
    handler: Handler<In, Source<Out>>,
    options: StreamOptions<In>,
  ) {
    super(new Reader("source", source), readOptions(options));
    this.#handler = checkFunction("handler", handler);
  }

  protected async work(item: Item<In, Out>, task: Task): Promise<void> {
    const handler = this.#handler;
    const { signal } = task;
    let count = 0;
    let replaced = false;
    // The retry may be the dispatch's default, which a layer cannot read or
    // amend. So it is called off when it is granted.
    item.onRetry = (error) => {
      replaced = true;
      if (count) this.dispatch.cancel(task.id, error);
    };
    const outputs = await handler(item.input, task);
    const reader = new Reader("The result of a flatMap handler", outputs);
    const close = () => void reader.close(signal.reason).catch(ignore);
    signal.addEventListener("abort", close);
    try {
      while (!signal.aborted) {
        let step = reader.read();
        if (step instanceof Promise) step = await step;
        if (signal.aborted || replaced) break;
        if (step.done) return;
        count++;
        this.backlog.put(item, step.value);
        this.outlet.update();
        if (item.outputs?.length === OUTPUTS_AHEAD) {
          await task.waitFor(new Promise<void>((go) => item.onDrained = go));
        } else if (count % OUTPUTS_PER_CHORE === 0) await this.chore(ignore);
      }
      close();
      await reader.closed();
    } catch (error) {
      await reader.closed();
      throw error;
    } finally {
      signal.removeEventListener("abort", close);
    }
  }
}

/**
 * Like {@linkcode map}, for a handler that gives any number of outputs.
 *
 * The handler may be a generator, whose body counts as the task. While it waits
 * for the consumer it holds no slot, though its `timeout` runs on. It is not
 * retried after its first output.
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
  return new FlatMapStage(source, handler, options).outlet.generator();
}
