// A stream with a limit of its own and no `task` option has no keys, timeouts,
// retries or listeners, so all that it needs of a dispatch is a count of slots.
// Keeping that count here saves each input the promises and records of a full
// task, which cost more than all the rest: see bench/suites/stream.ts.

import { refuse } from "../internal/check.ts";
import type { Task } from "../mod.ts";
import type { Item } from "./backlog.ts";
import { Breather } from "./breather.ts";
import { ignore } from "./reader.ts";
import { relay } from "./relay.ts";
import type { Client, Runner } from "./runner.ts";
import { watchSignal } from "./watch.ts";

/** A task's hold on its slot, and its signal. */
interface Slot {
  held: boolean;
  /** Whether its handler returned before the stream ended. */
  ended: boolean;
  /** How many promises given to `waitFor` are pending. */
  waits: number;
  controller: AbortController | undefined;
}

/** What a task needs of its runner. */
interface Lender {
  signalOf(slot: Slot): AbortSignal;
  waitFor<T>(slot: Slot, promise: PromiseLike<T>): Promise<T>;
}

/** What a handler sees of its task. */
class PlainTask implements Task {
  readonly id: number;
  readonly attempt = 1;
  readonly waitFor: Task["waitFor"];
  readonly #slot: Slot;
  readonly #lender: Lender;

  constructor(id: number, slot: Slot, lender: Lender) {
    this.id = id;
    this.waitFor = (promise) => lender.waitFor(slot, promise);
    this.#slot = slot;
    this.#lender = lender;
  }

  get signal(): AbortSignal {
    return this.#lender.signalOf(this.#slot);
  }
}

/** Runs the tasks of a stream in order, under a fixed limit. */
export class PlainRunner<In, Out> implements Runner<In, Out>, Lender {
  readonly maxGo: number;
  readonly #client: Client<In, Out>;
  #running = 0;
  #lastId = 0;
  /** The ends of the list of items that wait for a slot. */
  #first: Item<In, Out> | undefined;
  #last: Item<In, Out> | undefined;
  /** Tasks that want their slots back. They go ahead of new ones. */
  readonly #resuming: (() => void)[] = [];
  /** The signals that unfinished tasks have asked for. */
  readonly #controllers = new Set<AbortController>();
  #stopped: { reason: unknown } | undefined;
  readonly #breather = new Breather();
  #resting = false;
  /** Asks for a pick from inside a task, whose context the next must not inherit. */
  #wake: (() => void) | undefined;

  constructor(client: Client<In, Out>, maxGo: number) {
    this.#client = client;
    this.maxGo = maxGo;
  }

  add(item: Item<In, Out>): boolean {
    if (this.#last) this.#last.nextToRun = item;
    else this.#first = item;
    this.#last = item;
    this.#wake ??= relay(() => this.#pick());
    this.#pick();
    return true;
  }

  stop(reason: unknown): void {
    this.#stopped = { reason };
    this.#first = this.#last = undefined;
    for (const controller of this.#controllers) controller.abort(reason);
  }

  signalOf(slot: Slot): AbortSignal {
    if (!slot.controller) {
      slot.controller = new AbortController();
      if (this.#stopped && !slot.ended) {
        slot.controller.abort(this.#stopped.reason);
      } else if (!slot.ended) this.#controllers.add(slot.controller);
    }
    return slot.controller.signal;
  }

  waitFor<T>(slot: Slot, promise: PromiseLike<T>): Promise<T> {
    if (typeof promise?.then !== "function") {
      refuse("promise", "a promise", promise);
    }
    const signal = this.signalOf(slot);
    const result = new Promise<T>((resolve, reject) => {
      const interrupt = () => {
        // The handler may be busy elsewhere, and await this only later.
        Promise.resolve().then(() => result.catch(ignore));
        reject(signal.reason);
      };
      if (signal.aborted) interrupt();
      Promise.resolve(promise)
        .finally(() => this.#regain(slot))
        .finally(watchSignal(signal, interrupt))
        .then(resolve, reject);
    });
    slot.waits++;
    this.#free(slot);
    this.#wake!();
    return result;
  }

  /** Of overlapping waits, only the last to finish takes the slot back. */
  #regain(slot: Slot): Promise<void> | undefined {
    if (--slot.waits || slot.ended) return undefined;
    return new Promise((resume) => {
      this.#resuming.push(() => {
        if (!slot.waits && !slot.ended && !slot.held) {
          slot.held = true;
          this.#running++;
        }
        resume();
      });
      this.#wake!();
    });
  }

  #free(slot: Slot): void {
    if (slot.held) this.#running--;
    slot.held = false;
  }

  #pick(): void {
    while (
      this.#running < this.maxGo && (this.#first || this.#resuming.length)
    ) {
      if (this.#resting) return;
      if (!this.#breather.allows()) return this.#rest();
      if (this.#resuming.length) this.#resuming.shift()!();
      else this.#start(this.#first!);
    }
  }

  #rest(): void {
    this.#resting = true;
    this.#client.chore(ignore).then(() => {
      this.#resting = false;
      this.#pick();
    });
  }

  #start(item: Item<In, Out>): void {
    this.#first = item.nextToRun;
    item.nextToRun = undefined;
    if (!this.#first) this.#last = undefined;
    this.#running++;
    const slot = { held: true, ended: false, waits: 0, controller: undefined };
    let outcome: unknown;
    try {
      outcome = this.#client.work(
        item,
        new PlainTask(++this.#lastId, slot, this),
      );
    } catch (error) {
      outcome = Promise.reject(error);
    }
    Promise.resolve(outcome).then((result) => {
      if (this.#end(slot)) this.#client.succeeded(item, result);
      this.#pick();
    }, (error) => {
      if (this.#end(slot)) this.#client.failed(item, error);
      this.#pick();
    });
  }

  /** Ends a task, and tells whether the client still wants its outcome. */
  #end(slot: Slot): boolean {
    if (this.#stopped) return false;
    slot.ended = true;
    this.#free(slot);
    if (slot.controller) this.#controllers.delete(slot.controller);
    return true;
  }
}
