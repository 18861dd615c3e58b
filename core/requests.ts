// What lets the requests of a Cloudflare Worker share a dispatch.
//
// A request there owns its timers, promises and I/O. It is killed as hung if it
// waits with no timer of its own, and when it ends, none of its code runs again,
// not even `finally`. So each request that has a task or waits holds a lease:
// an interval, which does three jobs.
//
// - It keeps the request from being taken for hung.
// - It drives the dispatch, whose own timer may have died with another request.
// - It proves the request alive. A lease that falls silent has ended, and the
//   other leases give back what it held.

import { Clock } from "../internal/clock.ts";

/** The time between the beats of a lease. */
export const BEAT = 100;
/** Long enough for a Durable Object's ordinary `blockConcurrencyWhile`. */
const SILENCE = 2000;
/** Leases between two merges. A prime, so that requests in step take turns. */
const MERGE_EVERY = 127;

// Whether a request lives is a matter of real time, whatever a test fakes.
const { setInterval, clearInterval } = globalThis;
const realClock = new Clock(Date.now);

interface Lease {
  /** What to call, for each thing that it holds, if its request ends. */
  readonly holds: Set<() => void>;
  lastBeat: number;
  /** Stops its beat. From another request, clearing a timer does nothing. */
  stop: () => void;
  /** Asks it, in its own request, whether that is the request now running. */
  ask?: () => void;
  /** The first lease that was found to be of the same request. */
  elder?: Lease;
}

/** The reason with which the work of an ended request is cancelled. */
export function requestEnded(): DOMException {
  return new DOMException("The task's request has ended", "AbortError");
}

/** Gives a function that any request may call, to have `action` run in this one. */
export function inThisRequest(action: () => void): () => void {
  let call: () => void;
  new Promise<void>((resolve) => call = resolve).then(action);
  return call!;
}

/** The requests that are using one dispatch. */
export class Requests {
  readonly #onBeat: () => void;
  readonly #leases = new Set<Lease>();
  /** The lease of the code now running, until its next microtask. */
  #current: Lease | undefined;
  #made = 0;
  #lastSweep = 0;

  constructor(onBeat: () => void) {
    this.#onBeat = onBeat;
  }

  /**
   * Keeps the calling request waiting until the function that this returns is
   * called. If the request ends first, another request calls `onEnded`.
   */
  hold(onEnded: () => void): (() => void) | undefined {
    const lease = this.#current?.holds.size ? this.#current : this.#open();
    return lease && addHold(lease, onEnded);
  }

  #open(): Lease | undefined {
    const lease: Lease = {
      holds: new Set(),
      lastBeat: realClock.now(),
      stop: () => {
        this.#leases.delete(lease);
        clearInterval(interval);
      },
    };
    let interval: ReturnType<typeof setInterval>;
    try {
      interval = setInterval(() => this.#beat(lease), BEAT);
    } catch {
      return undefined; // Module scope: there is no request, and no timer.
    }
    if (++this.#made % MERGE_EVERY === 0) {
      for (const other of this.#leases) other.ask!();
    }
    this.#leases.add(lease);
    this.#listen(lease);
    this.#current = lease;
    Promise.resolve().then(() => this.#current = undefined);
    return lease;
  }

  /**
   * A request may hold only 10,000 timers, and nothing tells which request is
   * running. But a promise resolved by its own request answers within the same
   * run of microtasks, while `#current` is still set. Such leases merge into one.
   */
  #listen(lease: Lease): void {
    lease.ask = inThisRequest(() => {
      const elder = this.#current && (this.#current.elder ??= lease);
      if (!elder?.holds.size || elder === lease) return this.#listen(lease);
      if (!lease.holds.size) return;
      lease.stop();
      lease.stop = addHold(elder, () => end(lease));
    });
  }

  #beat(lease: Lease): void {
    if (lease.holds.size === 0) return lease.stop();
    // Silence is measured up to this lease's previous beat. Every live lease has
    // had its turn since then, however long some request kept the CPU.
    const previous = lease.lastBeat;
    const now = lease.lastBeat = realClock.now();
    if (now - this.#lastSweep < BEAT / 2) return;
    this.#lastSweep = now;
    for (const other of this.#leases) {
      if (previous - other.lastBeat > SILENCE) end(other);
    }
    this.#onBeat();
  }
}

function addHold(lease: Lease, onEnded: () => void): () => void {
  lease.holds.add(onEnded);
  return () => {
    if (lease.holds.delete(onEnded) && lease.holds.size === 0) lease.stop();
  };
}

function end(lease: Lease): void {
  for (const onEnded of lease.holds) onEnded();
  lease.holds.clear();
  lease.stop();
}
