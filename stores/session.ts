import {
  checkFunction,
  checkObject,
  checkString,
  numberCheck,
  optional,
  refuse,
} from "../internal/check.ts";
import { callSafely, ClosedError } from "../internal/errors.ts";
import { warnUnknownOptions } from "../internal/options.ts";
import { Account } from "../queues/account.ts";
import { type GroupLimits, NO_LIMITS, readLimits } from "../queues/limits.ts";
import type { Notice, Reply, Report } from "./protocol.ts";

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

/** How reports reach a store. Notices come back through `Session.notify`. */
export interface Transport {
  /** Calls back once the changes of this moment have all been made. */
  defer(callback: () => void): void;
  /** Sends a report. It must settle within a third of the lease. */
  send(report: Report): Promise<Reply>;
}

/** One queue's client, as its session sees it. */
export interface SessionMember {
  readonly id: string;
  notify(notice: Notice): void;
  /** The store has gone away, or come back. */
  availabilityChanged(): void;
  /** Asks the dispatch for a round of picks. */
  wake(): void;
  close(): Promise<void>;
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

/** What the queues of one store object share: the way to the store, and its state. */
export class Session {
  readonly settings: StoreSettings;
  readonly transport: Transport;
  /** The last report failed, and none has been answered since. */
  away = false;
  #reported = false;
  #closing: Promise<void> | undefined;
  #address: string | undefined;
  #clients = 0;
  /** Only the queues that have tasks, so that idle ones can be collected. */
  readonly #members = new Map<string, SessionMember>();

  constructor(settings: StoreSettings, transport: Transport) {
    this.settings = settings;
    this.transport = transport;
  }

  /** Unique to this object. It is made late, as Workers allows no chance at load. */
  get address(): string {
    return this.#address ??= [...crypto.getRandomValues(new Uint32Array(3))]
      .map((word) => word.toString(36)).join("-");
  }

  /** The error for new tasks, once the store is closed. */
  get closedError(): ClosedError | undefined {
    return this.#closing && new ClosedError("The store is closed");
  }

  newClientId(): string {
    return `${this.address}:${++this.#clients}`;
  }

  join(member: SessionMember): void {
    this.#members.set(member.id, member);
  }

  leave(member: SessionMember): void {
    this.#members.delete(member.id);
    // Nobody is left to notice a recovery, so the next task tries the store first.
    if (!this.#members.size) this.away = false;
  }

  /** Hands a notice that the store has pushed to its queue. */
  notify(notice: Notice): void {
    this.#members.get(notice.client)?.notify(notice);
  }

  /** Wakes every dispatch, as when the fallback has room again. */
  wakeAll(): void {
    for (const member of this.#members.values()) member.wake();
  }

  answered(): void {
    this.#reported = false;
    this.#setAway(false);
  }

  /** Begins an outage. A connection that is lost while nobody needs it is none. */
  failed(error: unknown): void {
    if (!this.#members.size || this.#closing) return;
    this.#setAway(true);
    if (this.#reported) return;
    this.#reported = true;
    const { name, onError } = this.settings;
    if (onError) callSafely(onError, error);
    else console.error(`The store "${name}" cannot be reached:`, error);
  }

  /** Fails the waiting tasks, and frees the slots of the running ones. */
  close(): Promise<void> {
    // The members must find `closedError` set.
    return this.#closing ??= Promise.resolve().then(async () => {
      await Promise.all([...this.#members.values()].map((one) => one.close()));
    });
  }

  #setAway(away: boolean): void {
    if (away === this.away) return;
    this.away = away;
    for (const member of this.#members.values()) member.availabilityChanged();
  }
}
