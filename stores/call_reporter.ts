import { clock } from "../internal/clock.ts";
import { startTimer } from "../internal/timers.ts";
import { Client, hasClaims, type Subject } from "./client.ts";
import type { Notice, Reply, Report, Snapshot } from "./protocol.ts";
import type { Reporter, Session } from "./session.ts";

/** The wait after a failed report doubles between these two. */
const FIRST_RETRY = 25;
const LONGEST_RETRY = 1000;

/** How reports reach a store. Notices come back through `notify`. */
export interface Transport {
  /** Calls back once the changes of this moment have all been made. */
  defer(callback: () => void): void;
  /** Sends a report. It must settle within a third of the lease. */
  send(report: Report): Promise<Reply>;
}

/**
 * Reports to a store that has no timers, and so does nothing unless it is called:
 * after a change, when time may have freed a task, to renew the lease, and to
 * retry. One report is under way at a time, so under load each has many changes.
 */
export class CallReporter implements Reporter {
  readonly canPark = true;
  readonly #subject: Subject;
  readonly #session: Session;
  readonly #transport: Transport;
  readonly #client: Client;
  #requested = false;
  #sending: Promise<void> | undefined;
  /** When to renew the lease, or to retry. */
  #dueAt = Infinity;
  /** When the store said that time may free a task. */
  #wakeAt = Infinity;
  #retryDelay = FIRST_RETRY;
  /** When a queue that has no tasks stops trying to tell the store so. */
  #giveUpAt = 0;
  #timerAt = Infinity;
  #cancelTimer: (() => void) | undefined;

  constructor(subject: Subject, session: Session, transport: Transport) {
    this.#subject = subject;
    this.#session = session;
    this.#transport = transport;
    this.#client = new Client(subject, session);
  }

  get id(): string {
    return this.#client.id;
  }

  changed(): void {
    if (this.#requested || this.#session.closedError) return;
    this.#session.join(this, this.#subject);
    this.#requested = true;
    this.#transport.defer(this.#reportOnRequest);
  }

  /** Takes a notice that the store has pushed. */
  notify(notice: Notice): void {
    // Without a lease, only a reply can tell whether the grants still stand.
    if (this.#session.away || !this.#client.hasLease) this.#client.doubt();
    else {
      this.#client.receive(notice);
      this.#wakeAfter(notice);
    }
    this.changed();
  }

  availabilityChanged(): void {
    // The store may have lost its data.
    this.#client.doubt();
    if (!this.#session.away) return this.changed();
    this.#giveUpAt = clock.now() + this.#session.settings.lease;
    this.#setDue(clock.now() + this.#retryDelay);
  }

  /** Fails the waiting tasks, and tells the store that the queue holds nothing. */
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

    const snapshot = this.#client.snapshot();
    const isAwake = now >= this.#wakeAt;
    if (isAwake || !snapshot.lanes.length) this.#wakeAt = Infinity;
    // A grant that crossed a report without claims has no renewal coming.
    const needsReply = isDue || isAwake || this.#dueAt === Infinity &&
        settings.lease < Infinity;
    if (
      away || this.#client.isNews(snapshot) ||
      needsReply && hasClaims(snapshot)
    ) this.#sending = this.#send(snapshot);
    else if (!hasClaims(snapshot)) {
      if (subject.hasTasks) this.#setDue(Infinity);
      else this.#leave();
    }
  }

  async #send(snapshot: Snapshot): Promise<void> {
    const report = this.#client.write(snapshot);
    const sentAt = clock.now();
    let reply: Reply;
    try {
      reply = await this.#transport.send(report);
    } catch (error) {
      this.#sending = undefined;
      return this.#failed(error);
    }
    this.#sending = undefined;
    this.#retryDelay = FIRST_RETRY;
    this.#setDue(hasClaims(report) ? sentAt + report.lease / 3 : Infinity);
    this.#client.answered(report, sentAt, reply);
    this.#wakeAfter(reply);
    this.changed();
  }

  #failed(error: unknown): void {
    const { lease } = this.#session.settings;
    this.#client.doubt();
    this.#session.failed(error);
    this.#setDue(clock.now() + this.#retryDelay);
    this.#retryDelay = Math.min(2 * this.#retryDelay, LONGEST_RETRY, lease / 3);
  }

  #wakeAfter({ wait = Infinity }: Notice): void {
    const wakeAt = clock.now() + wait;
    // The reply to a renewal names a later time again.
    if (wakeAt >= Math.min(this.#wakeAt, this.#dueAt)) return;
    this.#wakeAt = wakeAt;
    this.#subject.wake(wait);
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
    this.#session.leave(this);
  }
}
