// What lets the requests of a Cloudflare Worker share a dispatch.
//
// A request there owns its timers, promises and I/O. It is killed as hung if it
// waits with no timer of its own, and when it ends, none of its code runs again,
// not even `finally`. So each request that has a task or waits holds a lease:
// an interval, whose heartbeat does three jobs.
//
// - It keeps the request from being taken for hung.
// - It revives timers that have died with another request.
// - It proves the request alive. A lease that falls silent has ended, and the
//   other leases give back what it held.
//
// Under the flag `no_handle_cross_request_promise_resolution`, which Cloudflare's
// Vitest pool forces, a promise resumes in the request that resolved it. There
// the heartbeat is quick and has a fourth job: it settles its request's promises,
// which other requests leave in its mailbox.

import { inCallerContext } from "./context.ts";
import type { Host, RequestHold } from "./host.ts";
import { isReal } from "./timers.ts";

/** The compatibility flags, which exist even where `navigator` does not. */
export const workersFlags = (globalThis as {
  Cloudflare?: { compatibilityFlags?: Record<string, boolean> };
})
  .Cloudflare?.compatibilityFlags;
const needsMailbox =
  workersFlags?.handle_cross_request_promise_resolution === false;

/** The time between the heartbeats of a lease. */
export const HEARTBEAT = 100;
const MAILBOX_HEARTBEAT = 4;
/** Half of the timers that a request may hold. Mailboxes cannot be merged. */
const MAX_MAILBOXES = 5000;
/** For how many idle microtasks a lease stays the current one. */
const CURRENT_FOR = 32;
/** Long enough for a Durable Object's ordinary `blockConcurrencyWhile`. */
const MAX_SILENCE = 2000;
/** Leases between two merges. A prime, so that requests in step take turns. */
const MERGE_EVERY = 127;

// Whether a request lives is a matter of real time, whatever a test fakes.
const { setInterval, clearInterval } = globalThis;
const { now } = Date;

interface Lease {
  /** What to call, for each thing that it holds, if its request ends. */
  readonly holds: Set<() => void>;
  readonly mailbox: (() => void)[];
  /** The round and the time of its last heartbeat. */
  round: number;
  time: number;
  /** Stops its heartbeat. From another request, clearing a timer does nothing. */
  stop: () => void;
  /** Wakes it in its own request, to revive timers and to merge. */
  readonly wake: () => void;
  /** The first lease that was found to be of the same request. */
  mergeTarget?: Lease;
}

const leases = new Set<Lease>();
const timerRevivers = new Set<() => void>();
/** The lease of the code now running. One run of microtasks is one request's. */
let current: Lease | undefined;
let microtasksLeft = 0;
let opened = 0;
/** A round ends when some lease beats for the second time in it. */
let round = 0;

/** The {@linkcode Host} of Cloudflare Workers. */
export const workersHost: Host = {
  maxLostCallbacks: Infinity,
  hold(onEnded, subject) {
    if (needsMailbox && leases.size > MAX_MAILBOXES) {
      throw new RangeError(
        "Too many tasks wait under no_handle_cross_request_promise_resolution",
      );
    }
    try {
      const lease = makeCurrent(current?.holds.size ? current : openLease());
      const release = addHold(lease, () => onEnded(subject!));
      const deliver: RequestHold["deliver"] = (settle, value) => {
        if (lease === current) makeCurrent(lease);
        // Fake time would race ahead of a mailbox, which is read in real time.
        else if (needsMailbox && isReal(setTimeout)) {
          return lease.mailbox.push(() => settle(value!));
        }
        settle(value!);
      };
      // Through the mailbox too, which must outlast what is in it.
      return { deliver, release: () => deliver(release) };
    } catch {
      return undefined; // Module scope: there is no request, and no timer.
    }
  },
  inThisRequest: inCallerContext,
  addTimerReviver: (revive) => timerRevivers.add(revive),
  removeTimerReviver: (revive) => timerRevivers.delete(revive),
};

function openLease(): Lease {
  const interval = setInterval(
    () => heartbeat(lease),
    needsMailbox ? MAILBOX_HEARTBEAT : HEARTBEAT,
  );
  const lease: Lease = {
    holds: new Set(),
    mailbox: [],
    round,
    time: now(),
    stop() {
      leases.delete(lease);
      clearInterval(interval);
      // Its request may end now, and take a dispatch's timer with it.
      [...leases].pop()?.wake();
    },
    wake: inCallerContext(() => {
      reviveTimers();
      if (!needsMailbox) merge(lease);
    }),
  };
  if (++opened % MERGE_EVERY === 0) leases.forEach((other) => other.wake());
  // Requests that are shorter than a heartbeat would never end a round.
  const [oldest] = leases;
  if (oldest && now() - oldest.time > MAX_SILENCE) {
    setTimeout(() => leases.has(lease) && heartbeat(lease));
  }
  leases.add(lease);
  return lease;
}

function makeCurrent(lease: Lease): Lease {
  if (!current) countDown();
  microtasksLeft = CURRENT_FOR;
  return current = lease;
}

function countDown(): void {
  Promise.resolve().then(() =>
    --microtasksLeft ? countDown() : current = undefined
  );
}

/**
 * A request may hold only 10,000 timers, and nothing tells which request is
 * running. But a lease that is woken by its own request answers within the same
 * run of microtasks, while `current` is still set. Such leases merge into one.
 */
function merge(lease: Lease): void {
  if (!current || !leases.has(lease)) return;
  const target = current.mergeTarget ??= lease;
  if (target !== lease && target.holds.size) {
    lease.stop();
    lease.stop = addHold(target, () => endLease(lease));
  }
}

function heartbeat(lease: Lease): void {
  for (const settle of lease.mailbox.splice(0)) {
    makeCurrent(lease);
    settle();
  }
  if (!lease.holds.size) return lease.stop();
  lease.time = now();
  if (lease.round === round) {
    lease.round = ++round;
    for (const other of leases) {
      // Time alone proves nothing: one request may have kept the CPU meanwhile.
      if (
        round - other.round > 2 && Math.abs(now() - other.time) > MAX_SILENCE
      ) endLease(other);
    }
    reviveTimers();
  }
  lease.round = round;
}

function reviveTimers(): void {
  for (const revive of timerRevivers) revive();
}

function addHold(lease: Lease, onEnded: () => void): () => void {
  lease.holds.add(onEnded);
  return () => {
    if (lease.holds.delete(onEnded) && !lease.holds.size) lease.stop();
  };
}

function endLease(lease: Lease): void {
  for (const onEnded of lease.holds) onEnded();
  lease.holds.clear();
  lease.stop();
}
