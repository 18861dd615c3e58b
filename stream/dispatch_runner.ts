import { inCallerContext } from "../internal/context.ts";
import {
  deliver,
  host,
  onWorkers,
  type RequestHold,
} from "../internal/host.ts";
import { LinkedList, type ListNode } from "../internal/linked_list.ts";
import {
  ClosedError,
  type Dispatch,
  QueueFullError,
  type TaskInfo,
  type TaskOptions,
  type TaskPromise,
} from "../mod.ts";
import { DispatchListener, type Subscriber } from "./dispatch_listener.ts";
import type { Runner, RunnerClient } from "./runner.ts";
import { ignore } from "./source_reader.ts";
import type { StreamOptions } from "./types.ts";

/** How often others may take the room that a stream has waited for. */
const TRIES_BEFORE_PLACEHOLDER = 8;
const PLACEHOLDER = { name: "stream placeholder", delay: 2 ** 30 };

interface TaskNode extends ListNode<TaskNode> {
  readonly id: number;
}

/** Runs the tasks of a stream on a dispatch, which others may share. */
export class DispatchRunner<In, Item extends { input: In }>
  implements Runner<Item>, Subscriber {
  readonly #client: RunnerClient<Item>;
  readonly #dispatch: Dispatch;
  readonly #options: StreamOptions<In>["task"];
  readonly #listener: DispatchListener;
  /** Its unfinished tasks. A `Map` would be rehashed as they come and go. */
  readonly #tasks = new LinkedList<TaskNode>();
  readonly #retryChecks = new Map<number, () => boolean>();
  /** On Workers, the way back to its request while it has tasks. */
  #hold: RequestHold | undefined;
  #stopped = false;
  #roomWait: AbortController | undefined;
  /** A listener runs in the context of whoever set `maxGo`, so it cannot read. */
  #readInOwnContext: (() => void) | undefined;

  constructor(
    client: RunnerClient<Item>,
    dispatch: Dispatch,
    options: StreamOptions<In>["task"],
  ) {
    this.#client = client;
    this.#dispatch = dispatch;
    this.#options = options;
    this.#listener = DispatchListener.of(dispatch);
  }

  get maxGo(): number {
    return this.#dispatch.maxGo;
  }

  add(item: Item): boolean {
    this.#readInOwnContext ??= inCallerContext(() => this.#client.readAhead());
    let options = this.#options;
    try {
      if (typeof options === "function") options = options(item.input);
    } catch (error) {
      this.#client.onFailure(item, error);
      return true;
    }
    const task = this.#run(item, options);
    if (task.id === 0) this.#runWhenRoom(item, options, task);
    return task.id !== 0;
  }

  stop(reason: unknown): void {
    this.#stopped = true;
    this.#roomWait?.abort(reason);
    for (const { id } of this.#tasks) this.#dispatch.cancel(id, reason);
  }

  checkRetries(id: number, allows: () => boolean): void {
    this.#retryChecks.set(id, allows);
  }

  removeListeners(): void {
    this.#listener.delete(this);
  }

  hasTasks(): boolean {
    return [...this.#tasks].some(({ id }) => this.#dispatch.get(id));
  }

  onRetrying({ id, error }: TaskInfo): void {
    // The retry may be the dispatch's default, which a layer cannot read or
    // change. So a retry that is not allowed is cancelled once it is granted.
    const allows = this.#retryChecks.get(id);
    if (allows && !allows()) this.#dispatch.cancel(id, error);
  }

  onChanged(): void {
    // On Workers, a stream with no task reads when its consumer next asks.
    if (onWorkers && this.#tasks.size === 0) return;
    deliver(this.#hold, this.#readInOwnContext!);
  }

  #run(item: Item, options: TaskOptions | undefined): TaskPromise<unknown> {
    const client = this.#client;
    const task = this.#dispatch.run((t) => client.runAttempt(item, t), options);
    if (task.id === 0) return task;
    const node: TaskNode = { id: task.id, older: undefined, newer: undefined };
    this.#tasks.push(node);
    task.then(
      (result) => this.#end(node) && client.onSuccess(item, result),
      (error) => this.#end(node) && client.onFailure(item, error),
    );
    // The `task` option, or a listener of the dispatch, may have ended the stream.
    if (this.#stopped) this.#dispatch.cancel(node.id);
    else this.#listener.add(this);
    if (onWorkers) this.#hold ??= host.hold(() => this.#hold = undefined);
    return task;
  }

  /** Forgets a task, and returns whether the client still wants its outcome. */
  #end(node: TaskNode): boolean {
    this.#tasks.remove(node);
    if (this.#retryChecks.size) this.#retryChecks.delete(node.id);
    if (this.#hold && this.#tasks.size === 0) {
      this.#hold.release();
      this.#hold = undefined;
    }
    return !this.#stopped;
  }

  /** Handles a refused task. If the dispatch is full, it waits and tries again. */
  async #runWhenRoom(
    item: Item,
    options: TaskOptions | undefined,
    task: TaskPromise<unknown>,
  ): Promise<void> {
    if (this.#stopped) return void task.catch(ignore);
    const dispatch = this.#dispatch;
    const { signal } = this.#roomWait ??= new AbortController();
    try {
      for (let tries = 0; task.id === 0; tries++) {
        const refusal = await task.catch((error) => error);
        if (!(refusal instanceof QueueFullError)) throw refusal;
        // `ready` reserves nothing, so a loop of `submit` would always win. The
        // real task cannot be submitted, as its failure would go to `onError`.
        if (tries < TRIES_BEFORE_PLACEHOLDER) await dispatch.ready({ signal });
        else {dispatch.cancel(
            await dispatch.submit(ignore, { ...PLACEHOLDER, signal }),
          );}
        if (this.#stopped) return;
        task = this.#run(item, options);
      }
    } catch (error) {
      if (this.#stopped) return;
      if (error instanceof ClosedError) {
        return this.#client.onClosed(item, error);
      }
      // Options that are wrong for every input are no reason to skip them all.
      if (options === this.#options) return this.#client.failStream(error);
      this.#client.onFailure(item, error);
    }
    this.#client.resumeReading();
  }
}
