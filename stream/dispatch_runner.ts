import {
  ClosedError,
  type Dispatch,
  type TaskInfo,
  type TaskOptions,
  type TaskPromise,
} from "../mod.ts";
import type { Item } from "./backlog.ts";
import { ignore } from "./reader.ts";
import { relay } from "./relay.ts";
import { runWhenRoom } from "./room.ts";
import type { Client, Runner } from "./runner.ts";
import type { StreamOptions } from "./types.ts";
import { type Watcher, type Watchers, watchersOf } from "./watch.ts";

/** Runs the tasks of a stream on a dispatch, which others may share. */
export class DispatchRunner<In, Out> implements Runner<In, Out>, Watcher {
  readonly #client: Client<In, Out>;
  readonly #dispatch: Dispatch;
  readonly #options: StreamOptions<In>["task"];
  readonly #watchers: Watchers;
  /** The items whose tasks have not ended, by the ids of those. */
  readonly #running = new Map<number, Item<In, Out>>();
  #stopped = false;
  /** Ends the wait for room. */
  #waiting: AbortController | undefined;
  /** A listener runs in the context of whoever changed `maxGo`, so it only wakes. */
  #wake: (() => void) | undefined;

  constructor(
    client: Client<In, Out>,
    dispatch: Dispatch,
    options: StreamOptions<In>["task"],
  ) {
    this.#client = client;
    this.#dispatch = dispatch;
    this.#options = options;
    this.#watchers = watchersOf(dispatch);
  }

  get maxGo(): number {
    return this.#dispatch.maxGo;
  }

  add(item: Item<In, Out>): boolean {
    this.#wake ??= relay(() => this.#client.fill());
    let options = this.#options;
    try {
      if (typeof options === "function") options = options(item.input);
    } catch (error) {
      this.#client.failed(item, error);
      return true;
    }
    const task = this.#run(item, options);
    if (task.id === 0) this.#addLater(item, options, task);
    return task.id !== 0;
  }

  stop(reason: unknown): void {
    this.#stopped = true;
    this.#waiting?.abort(reason);
    for (const id of this.#running.keys()) this.#dispatch.cancel(id, reason);
  }

  release(): void {
    this.#watchers.delete(this);
  }

  busy(): boolean {
    return [...this.#running.keys()].some((id) => this.#dispatch.get(id));
  }

  retrying({ id, error }: TaskInfo): void {
    // The retry may be the dispatch's default, which a layer cannot read or
    // amend. So one that an item forbids is called off when it is granted.
    if (this.#running.get(id)?.mayRetry?.() === false) {
      this.#dispatch.cancel(id, error);
    }
  }

  changed(): void {
    this.#wake?.();
  }

  #run(
    item: Item<In, Out>,
    options: TaskOptions | undefined,
  ): TaskPromise<unknown> {
    const client = this.#client;
    const task = this.#dispatch.run((task) => client.work(item, task), options);
    const { id } = task;
    if (id === 0) return task;
    task.then((result) => {
      this.#running.delete(id);
      if (!this.#stopped) client.succeeded(item, result);
    }, (error) => {
      this.#running.delete(id);
      if (!this.#stopped) client.failed(item, error);
    });
    // The `task` option, or a listener of the dispatch, may have ended the stream.
    if (this.#stopped) this.#dispatch.cancel(id);
    else {
      this.#watchers.add(this);
      this.#running.set(id, item);
    }
    return task;
  }

  /** Deals with a task that the dispatch refused. */
  async #addLater(
    item: Item<In, Out>,
    options: TaskOptions | undefined,
    refused: TaskPromise<unknown>,
  ): Promise<void> {
    if (this.#stopped) return void refused.catch(ignore);
    const { signal } = this.#waiting ??= new AbortController();
    const run = () => this.#run(item, options);
    try {
      await runWhenRoom(this.#dispatch, refused, run, signal);
    } catch (error) {
      if (this.#stopped) return;
      if (error instanceof ClosedError) return this.#client.closed(item, error);
      // Options that are wrong for every input are no reason to skip them all.
      if (options === this.#options) return this.#client.broke(error);
      this.#client.failed(item, error);
    }
    this.#client.refill();
  }
}
