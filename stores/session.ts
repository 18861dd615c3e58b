import {
  checkFunction,
  checkObject,
  checkString,
  numberCheck,
  optional,
  refuse,
} from "../internal/check.ts";
import { callSafely, ClosedError } from "../internal/errors.ts";
import type { RequestHold } from "../internal/host.ts";
import { warnUnknownOptions } from "../internal/options.ts";
import { Account } from "../queues/account.ts";
import { type GroupLimits, NO_LIMITS, readLimits } from "../queues/limits.ts";
import type { Subject } from "./client.ts";

/** The options of a store that processes share. Times are in milliseconds. */
export interface StoreOptions {
  /** Queues share their limits if their stores have the same name. */
  name: string;
  /** How long the slots of a silent process stay taken. Default: 10,000. */
  lease?: number | undefined;
  /**
   * Limits for all tasks of this process while the store cannot be reached.
   * Default: new tasks wait until it is back.
   */
  fallback?: GroupLimits | undefined;
  /** Called once for each outage, with its cause. Default: `console.error`. */
  onError?: ((error: unknown) => void) | undefined;
}

/** Decides when, and from where, one queue reports to its store. */
export interface Reporter {
  readonly id: string;
  /** Whether the store may park lanes. It needs one report at a time. */
  readonly canPark?: boolean;
  /** There may be something new. `byCaller`: the code now running has caused it. */
  changed(byCaller?: boolean): void;
  /** The store has gone away, or come back. */
  availabilityChanged(): void;
  /** Called in a task's own context. */
  preparing?(task: object, hold: RequestHold | undefined): void;
  /** In place of `changed`: a task has been added or given out. */
  entered?(task: object): void;
  /** In place of `changed`: a task has been removed or released. */
  left?(task: object): void;
}

/** {@linkcode StoreOptions} that have been checked. */
export interface StoreSettings {
  readonly name: string;
  readonly lease: number;
  readonly fallback?: Account | undefined;
  readonly onError?: ((error: unknown) => void) | undefined;
}

const checkLease = numberCheck(
  "a finite number >= 100",
  (value) => value >= 100 && value < Infinity,
);

/** Checks the options of the store `owner`, which has one more of its own. */
export function readStoreOptions(
  owner: string,
  options: StoreOptions,
  ownOption: string,
): StoreSettings {
  const { name, lease = 10_000, fallback, onError } = checkObject(
    "options",
    options,
  );
  const known = ["name", "lease", "fallback", "onError", ownOption];
  warnUnknownOptions(owner, options, known);
  if (!checkString("name", name)) {
    refuse("name", "a string that is not empty", name, RangeError);
  }
  return {
    name,
    lease: checkLease("lease", lease),
    fallback: fallback === undefined
      ? undefined
      : new Account(readLimits(fallback, NO_LIMITS, "fallback")),
    onError: optional(checkFunction, "onError", onError),
  };
}

/** What the queues of one store object share: an address, and whether it answers. */
export class Session<R extends Reporter = Reporter> {
  readonly settings: StoreSettings;
  /** The last report failed, and none has been answered since. */
  away = false;
  #reported = false;
  /** The error for new tasks, once the store is closed. */
  closedError: ClosedError | undefined;
  #address: string | undefined;
  #clients = 0;
  /** Only the queues that have tasks, so that idle ones can be collected. */
  readonly #members = new Map<string, [R, Subject]>();

  constructor(settings: StoreSettings) {
    this.settings = settings;
  }

  /** Unique to this object. It is made late, as Workers allows no chance at load. */
  get address(): string {
    return this.#address ??= [...crypto.getRandomValues(new Uint32Array(3))]
      .map((word) => word.toString(36)).join("-");
  }

  newClientId(): string {
    return `${this.address}:${++this.#clients}`;
  }

  /** Adds a queue that has work, if it is not yet there. */
  join(reporter: R, queue: Subject): void {
    if (this.#members.has(reporter.id)) return;
    this.#members.set(reporter.id, [reporter, queue]);
    queue.setAway(this.away);
  }

  leave(reporter: R): void {
    this.#members.delete(reporter.id);
    // Nobody is left to notice a recovery, so the next task tries the store first.
    if (!this.#members.size) this.away = false;
  }

  /** The reporter of the queue that a notice is for. */
  reporter(id: string): R | undefined {
    return this.#members.get(id)?.[0];
  }

  /** Wakes every dispatch, as when the fallback has room again. */
  wakeAll(): void {
    for (const [, queue] of this.#members.values()) queue.wake();
  }

  answered(): void {
    this.#reported = false;
    this.#setAway(false);
  }

  /** Begins an outage. A connection that is lost while nobody needs it is none. */
  failed(error: unknown): void {
    if (!this.#members.size || this.closedError) return;
    this.#setAway(true);
    if (this.#reported) return;
    this.#reported = true;
    const { name, onError } = this.settings;
    if (onError) callSafely(onError, error);
    else console.error(`The store "${name}" cannot be reached:`, error);
  }

  /** Refuses new tasks, and returns the reporters of the queues that have some. */
  close(): R[] {
    this.closedError = new ClosedError("The store is closed");
    return [...this.#members.values()].map(([reporter]) => reporter);
  }

  #setAway(away: boolean): void {
    if (away === this.away) return;
    this.away = away;
    for (const [reporter, queue] of this.#members.values()) {
      queue.setAway(away);
      reporter.availabilityChanged();
    }
  }
}
