import { refuse } from "../internal/check.ts";
import { clock } from "../internal/clock.ts";
import type { Task } from "../mod.ts";
import { type Call, type Owner, Thread } from "./thread.ts";
import type { Balancer, WorkerLike } from "./types.ts";

/** How long no worker is spawned after one has failed to start. */
const COOL_DOWN = 5000;

/** The threads of a pool. It finds one for each attempt that has a slot. */
export class Crew implements Owner {
  readonly threads: Thread[] = [];
  readonly spawn: () => WorkerLike;
  readonly #perThread: number;
  readonly #balancer: Balancer;
  /** The unsettled calls, by the ids of their tasks. */
  readonly #calls = new Map<number, Call>();
  /** Calls with a slot and no thread, as while one drains for a restart. */
  #waiting = new Set<Call>();
  readonly #retiring = new Set<Promise<void>>();
  /** Spares a long queue the wait for a broken script, task after task. */
  #failure: { error: Error; until: number } | undefined;
  #serial = 0;
  #reviewing = false;

  constructor(spawn: () => WorkerLike, perThread: number, balancer: Balancer) {
    this.spawn = spawn;
    this.#perThread = perThread;
    this.#balancer = balancer;
  }

  /** The ids of the tasks that have a slot and no thread. */
  get unplaced(): number[] {
    return [...this.#waiting].map((call) => call.id);
  }

  resize(size: number): void {
    const { threads } = this;
    while (threads.length < size) {
      threads.push(new Thread(threads.length, this));
    }
    for (const thread of threads.splice(size)) this.#retire(thread);
    this.review();
  }

  restart(index: number): Promise<void> {
    this.#failure = undefined;
    return this.threads[index]!.restart();
  }

  /** Ends every worker. The threads stay, for their counts. */
  async close(): Promise<void> {
    for (const thread of this.threads) this.#retire(thread);
    await Promise.all(this.#retiring);
  }

  /** Runs one attempt of a task in a thread. */
  async run(
    { id, attempt }: Task,
    input: unknown,
    transfer: readonly object[] | undefined,
  ): Promise<unknown> {
    const serial = ++this.#serial;
    try {
      return await new Promise((resolve, reject) => {
        const call: Call = {
          serial,
          id,
          attempt,
          input,
          transfer,
          resolve,
          reject,
          thread: undefined,
        };
        this.#calls.set(id, call);
        this.#waiting.add(call);
        this.review();
      });
    } finally {
      if (this.#calls.get(id)?.serial === serial) this.#calls.delete(id);
    }
  }

  /** Stops the attempt of a task, if it has one under way. */
  abort(id: number, reason: unknown): void {
    const call = this.#calls.get(id);
    if (call?.thread) call.thread.abort(call, reason);
    else if (call && this.#waiting.delete(call)) call.reject(reason);
  }

  review(): void {
    // A call that fails as it is placed comes back here.
    if (this.#reviewing) return;
    this.#reviewing = true;
    while (this.#waiting.size) {
      const [call] = this.#waiting;
      if (!this.#place(call!)) break;
    }
    this.#reviewing = false;
  }

  failedToStart(error: Error, calls: Call[]): void {
    this.#failure = { error, until: clock.now() + COOL_DOWN };
    if (this.threads.some((thread) => thread.serving)) {
      this.#waiting = new Set([...calls, ...this.#waiting]);
    } else for (const call of calls) call.reject(error);
  }

  /** Gives a call to a thread, or fails it. If it must wait, the answer is `false`. */
  #place(call: Call): boolean {
    if (this.#failure && clock.now() >= this.#failure.until) {
      this.#failure = undefined;
    }
    const usable = this.#failure
      ? this.threads.filter((thread) => thread.spawned)
      : this.threads;
    const free = usable.filter((thread) => thread.hasRoom(this.#perThread));
    const broken = usable.length === 0 && this.threads.length > 0;
    if (free.length === 0 && !broken) return false;
    this.#waiting.delete(call);
    try {
      if (broken) throw this.#failure!.error;
      this.#pick(free).add(call);
    } catch (error) {
      call.reject(error);
    }
    return true;
  }

  #pick(free: Thread[]): Thread {
    const balancer = this.#balancer;
    const picked = balancer(free.map((thread) => thread.stats()));
    const thread = this.threads[picked?.index];
    return thread && free.includes(thread) ? thread : refuse(
      "The result of balancer()",
      "one of the threads that it was given",
      picked,
    );
  }

  #retire(thread: Thread): void {
    const retired = thread.retire();
    this.#retiring.add(retired);
    retired.then(() => this.#retiring.delete(retired));
  }
}
