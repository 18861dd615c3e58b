import { refuse } from "../internal/check.ts";
import { clock } from "../internal/clock.ts";
import type { Task } from "../mod.ts";
import { type Attempt, Thread } from "./thread.ts";
import type { Balancer, WorkerLike } from "./types.ts";

/** How long no worker is spawned after one has failed to start. */
const SPAWN_PAUSE = 5000;

/** Holds the threads of a pool, and finds one for each attempt that has a slot. */
export class ThreadAssigner {
  readonly threads: Thread[] = [];
  /** Attempts with a slot and no thread, as when a thread is about to restart. */
  waiting: Set<Attempt> = new Set();
  readonly spawn: () => WorkerLike;
  readonly #perThread: number;
  readonly #balancer: Balancer;
  readonly #byTaskId = new Map<number, Attempt>();
  readonly #retiring = new Set<Promise<void>>();
  /** With this, a long queue does not wait for a broken script once per task. */
  #startFailure: { error: Error; until: number } | undefined;
  #lastSerial = 0;
  #assigning = false;

  constructor(spawn: () => WorkerLike, perThread: number, balancer: Balancer) {
    this.spawn = () => spawn();
    this.#perThread = perThread;
    this.#balancer = balancer;
  }

  resize(size: number): void {
    const { threads } = this;
    for (let i = threads.length; i < size; i++) {
      threads[i] = new Thread(i, this);
    }
    for (const thread of threads.splice(size)) this.#retire(thread);
    this.assignWaiting();
  }

  restart(index: number): Promise<void> {
    this.#startFailure = undefined;
    return this.threads[index]!.whenIdle("restart");
  }

  /** Ends every worker. The threads stay, for their counts. */
  async close(): Promise<void> {
    for (const thread of this.threads) this.#retire(thread);
    await Promise.all(this.#retiring);
  }

  /** Runs one attempt of a task in a thread. */
  run(task: Task, input: unknown, transfer: object[] = []): Promise<unknown> {
    const { id } = task;
    const serial = ++this.#lastSerial;
    return new Promise((resolve, reject) => {
      const attempt = { serial, task, input, transfer, resolve, reject };
      this.#byTaskId.set(id, attempt);
      this.waiting.add(attempt);
      this.assignWaiting();
    }).finally(() => {
      if (this.#byTaskId.get(id)?.serial === serial) this.#byTaskId.delete(id);
    });
  }

  /** Stops the current attempt of a task, if it has one. */
  abort(id: number, reason: unknown): void {
    const attempt = this.#byTaskId.get(id);
    if (attempt && this.waiting.delete(attempt)) attempt.reject(reason);
    else attempt?.thread?.abort(attempt, reason);
  }

  /** Is called whenever a thread may have room. */
  assignWaiting(): void {
    // An attempt that fails while it is being assigned leads back here.
    if (this.#assigning) return;
    this.#assigning = true;
    while (this.waiting.size) {
      const [attempt] = this.waiting;
      if (!this.#assign(attempt!)) break;
    }
    this.#assigning = false;
  }

  /** Takes back the attempts of a worker that did not get as far as `serve`. */
  onStartFailure(error: Error, unsent: Attempt[]): void {
    this.#startFailure = { error, until: clock.now() + SPAWN_PAUSE };
    if (this.threads.some((thread) => thread.serving)) {
      this.waiting = new Set([...unsent, ...this.waiting]);
    } else for (const attempt of unsent) attempt.reject(error);
  }

  /** Gives an attempt to a thread, or fails it. Returns `false` if it must wait. */
  #assign(attempt: Attempt): boolean {
    const failure = this.#startFailure;
    const usable = failure && clock.now() < failure.until
      ? this.threads.filter((thread) => thread.worker)
      : this.threads;
    const free = usable.filter((thread) => thread.hasRoom(this.#perThread));
    const broken = usable.length === 0 && this.threads.length > 0;
    if (free.length === 0 && !broken) return false;
    this.waiting.delete(attempt);
    try {
      if (broken) throw failure!.error;
      this.#pick(free).add(attempt);
    } catch (error) {
      attempt.reject(error);
    }
    return true;
  }

  #pick(free: Thread[]): Thread {
    const balancer = this.#balancer;
    const picked = balancer(free.map((thread) => thread.stats()));
    const thread = this.threads[picked?.index];
    if (thread && free.includes(thread)) return thread;
    const expected = "one of the threads that it was given";
    refuse("The result of balancer()", expected, picked);
  }

  #retire(thread: Thread): void {
    const retired = thread.whenIdle("retire");
    this.#retiring.add(retired);
    retired.then(() => this.#retiring.delete(retired));
  }
}
