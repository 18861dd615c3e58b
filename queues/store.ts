import type { RequestHold } from "../internal/host.ts";
import type { Account } from "./account.ts";
import type { Bill, Corrections } from "./bill.ts";
import type { Member } from "./group.ts";
import type { GroupOrder } from "./group_order.ts";
import type { Queued } from "./queue.ts";

/**
 * Keeps the limits of a `GroupQueue` for all queues that use it, in any process:
 * a `MemoryStore`, a `RedisStore` or a `DurableObjectStore`. You cannot write
 * your own yet.
 */
export abstract class Store {
  /** Makes the type nominal, so that no other object passes for a store. */
  declare private readonly brand: never;
}

/** A `GroupQueue`, as its store sees it. */
export interface SharedQueue<T extends Queued> {
  readonly order: GroupOrder<T>;
  /** What all its groups together have spent. */
  readonly total: Account;
  /** How many tasks wait. */
  length(): number;
  /** Asks the dispatch for a round of picks, now or after a delay. */
  wake(delay?: number): void;
  /** Fails every waiting task. */
  fail(error: unknown): void;
}

/** A store, as one `GroupQueue` sees it. */
export interface StoreLink<T extends Queued> extends Corrections {
  /** The limits for this process while the store is away. Every start counts. */
  readonly fallback: Account | undefined;
  /** Whether the dispatch has room, so that the waiting tasks wait for the store. */
  readonly isAsking: boolean;
  /** Called in a task's own context, before it is added. */
  preparing(task: Queued, hold: RequestHold | undefined): void;
  /** Hears of a task that is about to be added. It throws if the store is closed. */
  adding(task: T): void;
  /** Hears of a task that was taken out before its turn. */
  removed(task: T): void;
  /** Hears that the waiting tasks, the running ones or the limits have changed. */
  changed(): void;
  /** Hears how many more tasks could run, and how many may be new starts. */
  setRoom(slots: number, starts: number): void;
  /** The next task that the store has granted. */
  next(resumingOnly: boolean): Member<T> | undefined;
  /** Hears of a task that is given out, by a grant or under the fallback. */
  started(member: Member<T>, bill: Bill | undefined): void;
  /** Hears that a task has given up its slot. */
  released(task: T): void;
  paused(group: string, end: number): void;
}

/** How to link a queue to each store. */
export const storeLinkers: WeakMap<
  Store,
  <T extends Queued>(queue: SharedQueue<T>) => StoreLink<T>
> = new WeakMap();
