import { clock } from "../internal/clock.ts";
import { startTimer } from "../internal/timers.ts";
import type { Outbox } from "./outbox.ts";
import type { Permits } from "./permits.ts";
import { type Notice, type Reply, type Snapshot, VERSION } from "./protocol.ts";
import type { Session, SessionMember } from "./session.ts";

/** How many groups a report lists, beyond those that are known to be blocked. */
const MIN_LANES = 32;
/** The wait after a failed report doubles between these two. */
const FIRST_RETRY = 25;
const LONGEST_RETRY = 1000;

/** The queue that a {@linkcode Reporter} speaks for. */
export interface Subject {
  readonly outbox: Outbox;
  readonly permits: Permits;
  /** Whether any task waits or runs. */
  readonly hasTasks: boolean;
  /** Whether it has a permit that its dispatch is going to use. */
  readonly isAboutToStart: boolean;
  /** Gives back the unused permits, and describes the queue. */
  snapshot(maxLanes: number): Snapshot;
  setAway(away: boolean): void;
  /** Asks the dispatch for a round of picks, now or after a delay. */
  wake(delay?: number): void;
  fail(error: unknown): void;
}

function claimsNothing({ lanes, held }: Snapshot): boolean {
  return !lanes.length && !Object.keys(held).length;
}

/** Equal for two snapshots between which the store has nothing new to learn. */
function fingerprint({ seen, held, slots, starts, lanes }: Snapshot): string {
  return JSON.stringify([seen, held, slots, starts, lanes]);
}

/**
 * Decides when one queue reports to its store: after a change, when time may
 * have freed a task, to renew the lease, and to retry. One report is under way
 * at a time, so under load each carries many changes.
 */
export class Reporter implements SessionMember {
  readonly #subject: Subject;
  readonly #session: Session;
  #id: string | undefined;
  #joined = false;
  #requested = false;
  #sending: Promise<void> | undefined;
  #number = 0;
  /** What the store is known to have. `undefined` after a failure. */
  #told: string | undefined = JSON.stringify([0, {}, 0, 0, []]);
  #maxLanes = MIN_LANES;
  /** Until when the store is sure to keep the last report that it answered. */
  #leaseEnd = 0;
  /** When to renew the lease, or to retry. */
  #dueAt = Infinity;
  /** When the store said that time may free a task. */
  #wakeAt = Infinity;
  #retryDelay = FIRST_RETRY;
  /** When a queue that has no tasks stops trying to tell the store so. */
  #giveUpAt = 0;
  #timerAt = Infinity;
  #cancelTimer: (() => void) | undefined;

  constructor(subject: Subject, session: Session) {
    this.#subject = subject;
    this.#session = session;
  }

  get id(): string {
    return this.#id ??= this.#session.newClientId();
  }

  /** Reports soon, if there is anything new by then. */
  requestReport(): void {
    if (this.#requested || this.#session.closedError) return;
    if (!this.#joined) {
      this.#joined = true;
      this.#session.join(this);
      this.#subject.setAway(this.#session.away);
    }
    this.#requested = true;
    this.#session.transport.defer(this.#reportOnRequest);
  }

  notify(notice: Notice): void {
    // Without a lease, only a reply can tell whether the grants still stand.
    if (this.#session.away || clock.now() >= this.#leaseEnd) {
      this.#told = undefined;
    } else this.#receive(notice);
    this.requestReport();
  }

  availabilityChanged(): void {
    this.#subject.setAway(this.#session.away);
    // The store may have lost its data.
    this.#told = undefined;
    if (!this.#session.away) return this.requestReport();
    this.#giveUpAt = clock.now() + this.#session.settings.lease;
    this.#setDue(clock.now() + this.#retryDelay);
  }

  wake(): void {
    this.#subject.wake();
  }

  async close(): Promise<void> {
    this.#subject.fail(this.#session.closedError);
    await this.#sending;
    // A grant may cross the first report. The second gives it back.
    for (let seen = -1; seen !== this.#subject.permits.seen;) {
      const snapshot = { ...this.#subject.snapshot(0), held: {} };
      seen = snapshot.seen;
      await this.#send(snapshot);
    }
    this.#leave();
  }

  readonly #reportOnRequest = (): void => {
    this.#requested = false;
    this.#report(clock.now());
  };

  #report(now: number): void {
    const subject = this.#subject;
    const { away, closedError, settings } = this.#session;
    if (this.#sending || closedError) return;
    const isDue = now >= this.#dueAt;
    if (away) {
      if (subject.hasTasks) this.#giveUpAt = now + settings.lease;
      if (!isDue && this.#dueAt < Infinity) return;
      if (now >= this.#giveUpAt && !subject.outbox.size) return this.#leave();
    } else if (!isDue && subject.isAboutToStart) return;

    // While the store is away, a grant could only come too late.
    const snapshot = subject.snapshot(away ? 0 : this.#maxLanes);
    const isAwake = now >= this.#wakeAt;
    if (isAwake || !snapshot.lanes.length) this.#wakeAt = Infinity;
    const isNew = snapshot.changes.length ||
      fingerprint(snapshot) !== this.#told;
    if (isNew || away || (isDue || isAwake) && !claimsNothing(snapshot)) {
      this.#sending = this.#send(snapshot);
    } else if (claimsNothing(snapshot)) {
      if (subject.hasTasks) this.#setDue(Infinity);
      else this.#leave();
    }
  }

  async #send(snapshot: Snapshot): Promise<void> {
    const session = this.#session;
    const { lease } = session.settings;
    const sentAt = clock.now();
    this.#told = fingerprint(snapshot);
    let reply: Reply;
    try {
      reply = await session.transport.send({
        version: VERSION,
        client: this.id,
        address: session.address,
        number: ++this.#number,
        lease,
        ...snapshot,
      });
    } catch (error) {
      this.#sending = undefined;
      return this.#failed(error);
    }
    this.#sending = undefined;
    this.#leaseEnd = sentAt + lease;
    this.#retryDelay = FIRST_RETRY;
    if (snapshot.lanes.length) this.#maxLanes = MIN_LANES + 2 * reply.blocked;
    this.#subject.outbox.acknowledge(snapshot, reply);
    this.#subject.permits.setClock(reply);
    session.answered();
    this.#setDue(claimsNothing(snapshot) ? Infinity : sentAt + lease / 3);
    this.#receive(reply);
    this.requestReport();
  }

  #failed(error: unknown): void {
    const { lease } = this.#session.settings;
    this.#told = undefined;
    this.#session.failed(error);
    this.#setDue(clock.now() + this.#retryDelay);
    this.#retryDelay = Math.min(2 * this.#retryDelay, LONGEST_RETRY, lease / 3);
  }

  #receive(notice: Notice): void {
    const { permits } = this.#subject;
    const now = clock.now();
    permits.receive(notice, now < this.#leaseEnd);
    if (permits.first) this.wake();
    const wakeAt = now + (notice.wait ?? Infinity);
    // The reply to a renewal names a later time again.
    if (wakeAt >= Math.min(this.#wakeAt, this.#dueAt)) return;
    this.#wakeAt = wakeAt;
    this.#subject.wake(notice.wait);
  }

  #setDue(time: number): void {
    this.#dueAt = time;
    // A timer that fires early is cheaper than a new one for each report.
    if (time >= this.#timerAt && time < Infinity) return;
    this.#cancelTimer?.();
    this.#timerAt = time;
    this.#cancelTimer = startTimer(Math.max(0, time - clock.now()), () => {
      this.#timerAt = Infinity;
      if (this.#dueAt > time) this.#setDue(this.#dueAt);
      else this.#report(Math.max(time, clock.now()));
    });
  }

  #leave(): void {
    this.#setDue(Infinity);
    this.#joined = false;
    this.#session.leave(this);
  }
}
