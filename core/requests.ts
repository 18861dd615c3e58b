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

/** The time between the beats of a lease. */
export const BEAT = 100;
/** Long enough for a Durable Object's ordinary `blockConcurrencyWhile`. */
const SILENCE = 2000;
/** Leases between two merges. A prime, so that requests in step take turns. */
const MERGE_EVERY = 127;

// Whether a request lives is a matter of real time, whatever a test fakes.
const { setInterval, clearInterval } = globalThis;
const { now } = Date;

interface Lease {
  /** What to call, for each thing that it holds, if its request ends. */
  readonly holds: Set<() => void>;
  /** The round and the time of its last beat. */
  round: number;
  time: number;
  /** Stops its beat. From another request, clearing a timer does nothing. */
  stop: () => void;
  /** Wakes it in its own request, to drive the dispatches, and to merge. */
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

const leases = new Set<Lease>();
/** One function for each busy dispatch, which moves its timers to the caller. */
export const riders: Set<() => void> = new Set();
/** The lease of the code now running, until its next microtask. */
let current: Lease | undefined;
let opened = 0;
/** A round ends when some lease beats for the second time in it. */
let round = 0;

/**
 * Keeps the calling request waiting until the function that this returns is
 * called. If the request ends first, another request calls `onEnded`.
 */
export function holdRequest(onEnded: () => void): (() => void) | undefined {
  try {
    return addHold(current?.holds.size ? current : open(), onEnded);
  } catch {
    return undefined; // Module scope: there is no request, and no timer.
  }
}

function open(): Lease {
  const interval = setInterval(() => beat(lease), BEAT);
  const lease: Lease = {
    holds: new Set(),
    round,
    time: now(),
    stop() {
      leases.delete(lease);
      clearInterval(interval);
      // Its request may end now, and take a dispatch's timer with it.
      [...leases].pop()?.ask?.();
    },
  };
  if (++opened % MERGE_EVERY === 0) {
    for (const other of leases) {
      other.ask!();
    }
  }
  leases.add(lease);
  listen(lease);
  Promise.resolve().then(() => current = undefined);
  return current = lease;
}

/**
 * A request may hold only 10,000 timers, and nothing tells which request is
 * running. But a promise resolved by its own request answers within the same
 * run of microtasks, while `current` is still set. Such leases merge into one.
 */
function listen(lease: Lease): void {
  lease.ask = inThisRequest(() => {
    drive();
    const elder = current && (current.elder ??= lease);
    if (elder === lease || !elder?.holds.size) listen(lease);
    else if (lease.holds.size) {
      lease.stop();
      lease.stop = addHold(elder, () => end(lease));
    }
  });
}

function beat(lease: Lease): void {
  if (!lease.holds.size) return lease.stop();
  lease.time = now();
  if (lease.round === round) {
    lease.round = ++round;
    for (const other of leases) {
      // Time alone proves nothing: one request may have kept the CPU meanwhile.
      if (round - other.round > 2 && Math.abs(now() - other.time) > SILENCE) {
        end(other);
      }
    }
    drive();
  }
  lease.round = round;
}

function drive(): void {
  for (const rider of riders) rider();
}

function addHold(lease: Lease, onEnded: () => void): () => void {
  lease.holds.add(onEnded);
  return () => {
    if (lease.holds.delete(onEnded) && !lease.holds.size) lease.stop();
  };
}

function end(lease: Lease): void {
  for (const onEnded of lease.holds) onEnded();
  lease.holds.clear();
  lease.stop();
}
