import { checkFunction } from "../internal/check.ts";
import type { Task } from "../mod.ts";
import type { Item } from "./backlog.ts";
import { Breather } from "./breather.ts";
import { ignore, Reader } from "./reader.ts";
import { Stage } from "./stage.ts";
import type { Handler, Source, StreamOptions } from "./types.ts";

/** How many outputs of one input may wait for the consumer. */
const OUTPUTS_AHEAD = 16;

/** A stage whose tasks give outputs while they run. */
class FlatMapStage<In, Out> extends Stage<In, Out> {
  readonly #handler: Handler<In, Source<Out>>;
  /** A handler that the consumer keeps up with must still let timers fire. */
  readonly #breather = new Breather();

  constructor(
    source: Source<In>,
    handler: Handler<In, Source<Out>>,
    options: StreamOptions<In>,
  ) {
    super(source, options);
    this.#handler = checkFunction("handler", handler);
  }

  async work(item: Item<In, Out>, task: Task): Promise<void> {
    const handler = this.#handler;
    const { signal } = task;
    let begun = false;
    let replaced = false;
    item.mayRetry = () => {
      replaced = true;
      return !begun;
    };
    const outputs = await handler(item.input, task);
    const reader = new Reader("The result of a flatMap handler", outputs);
    const close = () => void reader.close(signal.reason).catch(ignore);
    signal.addEventListener("abort", close);
    try {
      while (!signal.aborted) {
        let step = reader.read();
        if (step instanceof Promise) step = reader.arrived(await step);
        if (signal.aborted || replaced) break;
        if (step.done) return;
        begun = true;
        this.backlog.put(item, step.value);
        this.outlet.update();
        if (item.waiting === OUTPUTS_AHEAD) {
          await task.waitFor(new Promise<void>((go) => item.onDrained = go));
        } else if (!this.#breather.allows()) await this.chore(ignore);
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
