// On Workers, a call belongs to the request that makes it: it dies with that
// request, and counts against its subrequests. So each report goes out from the
// request of the task that caused it, without waiting for the one before. And
// nothing polls: the response to one report stays open, brings the grants, and is
// the lease. When the task that listens there ends, another takes over.

import { clock } from "../../internal/clock.ts";
import { host, onWorkers, type RequestHold } from "../../internal/host.ts";
import { startTimer } from "../../internal/timers.ts";
import { Client, hasClaims, type Subject } from "../client.ts";
import type { Reply, Snapshot } from "../protocol.ts";
import type { Reporter, Session } from "../session.ts";
import type { CallObject } from "./call.ts";
import { TaskRequests } from "./task_requests.ts";
import type { Heartbeat } from "./types.ts";

/** How often it looks for work that a request did not live to do. */
const CHECK_EVERY = 100;
/** The wait after a failure doubles from this up to the lease: calls are scarce. */
const FIRST_RETRY = 100;

/** An open response. */
interface Stream {
  /** The task whose request reads it, if that is known. */
  readonly task: object | undefined;
  heardAt: number;
}

/** Reports to a `LimitsObject`, from the requests of the queue's tasks. */
export class StreamReporter implements Reporter {
  readonly #subject: Subject;
  readonly #session: Session;
  readonly #call: CallObject;
  readonly #client: Client;
  readonly #requests = new TaskRequests((task) => this.#report(task));
  /** Since when there may be something to report. */
  #changedAt: number | undefined;
  /** The last snapshot needed a lease. */
  #claims = false;
  #stream: Stream | undefined;
  #retryAt = 0;
  #retryDelay = FIRST_RETRY;
  #stopChecks: (() => void) | undefined;

  constructor(subject: Subject, session: Session, call: CallObject) {
    this.#subject = subject;
    this.#session = session;
    this.#call = call;
    this.#client = new Client(subject, session);
  }

  get id(): string {
    return this.#client.id;
  }

  preparing(task: object, hold: RequestHold | undefined): void {
    this.#requests.bind(task, hold);
  }

  entered(task: object): void {
    this.#requests.add(task);
    this.#reportFrom(task);
  }

  left(task: object): void {
    this.#requests.delete(task);
    // Its request may end at any moment now, and the response with it.
    if (this.#stream?.task === task) this.#stream = undefined;
    this.#reportFrom(undefined);
  }

  changed(byCaller?: boolean): void {
    if (byCaller) this.#reportFrom(undefined);
    else if (this.#changedAt === undefined) {
      this.#reportFrom(this.#requests.takeTurn());
    }
  }

  availabilityChanged(): void {
    this.#client.doubt();
    this.#stream = undefined;
    this.changed();
  }

  /** Reports soon, from a task's request or else from the present one. */
  #reportFrom(task: object | undefined): void {
    this.#session.join(this, this.#subject);
    this.#stopChecks ??= this.#startChecks();
    this.#changedAt ??= clock.now();
    if (task) this.#requests.runIn(task);
    else Promise.resolve().then(() => this.#report(undefined));
  }

  /** Runs in the request of `task`, or in any. Several may have been asked. */
  #report(task: object | undefined, mustListen = false): void {
    if (this.#changedAt === undefined) return;
    this.#changedAt = undefined;
    const subject = this.#subject;
    const { away } = this.#session;
    if (away ? clock.now() >= this.#retryAt : !subject.isAboutToStart) {
      const snapshot = this.#client.snapshot();
      this.#claims = hasClaims(snapshot);
      if (!this.#claims) this.#stream = undefined;
      const needsStream = this.#claims && !this.#stream && !away;
      const listener = this.#requests.has(task) ? task : undefined;
      const listens = needsStream && (mustListen || !!listener);
      if (listens || away || this.#client.isNews(snapshot)) {
        if (listens) this.#stream = { task: listener, heardAt: clock.now() };
        this.#send(snapshot, listens ? this.#stream : undefined);
      }
      const next = needsStream && !listens && this.#requests.takeNewest();
      if (next) this.#reportFrom(next);
    }
    // The reply may never be read. What is in the outbox goes with the next task.
    if (!subject.hasTasks) this.#leave();
  }

  async #send(snapshot: Snapshot, stream: Stream | undefined): Promise<void> {
    const client = this.#client;
    const report = client.write(snapshot);
    const sentAt = clock.now();
    // One try at a time while the store is away, unless its request has ended.
    this.#retryAt = sentAt + report.lease / 3;
    let isAnswered = false;
    let expected = 0;
    try {
      await this.#call({ report, listen: !!stream }, (message) => {
        if (stream) stream.heardAt = clock.now();
        if (isAnswered) {
          // The object renews the lease for longer than this at each heartbeat.
          if (stream === this.#stream) {
            client.extendLease(clock.now() + report.lease / 3);
          }
          client.receive(message as Heartbeat);
          // A report that has had a whole heartbeat to arrive is lost.
          if ((message as Heartbeat).number < expected) client.doubt();
          if (!(message as Heartbeat).grants) expected = client.number;
        } else {
          isAnswered = true;
          this.#retryDelay = FIRST_RETRY;
          client.answered(report, sentAt, message as Reply);
        }
        this.changed();
        // Left open, it would renew a lease that the queue no longer needs.
        return !!stream && this.#claims;
      });
    } catch (error) {
      if (!isAnswered) this.#failed(error, report.number);
    }
    if (stream && stream === this.#stream) this.#stream = undefined;
  }

  #failed(error: unknown, number: number): void {
    this.#client.doubt();
    // A later report has all that this one had, and will tell how things stand.
    if (number < this.#client.number && !this.#session.away) {
      return this.changed();
    }
    this.#retryAt = clock.now() + this.#retryDelay;
    this.#retryDelay = Math.min(
      2 * this.#retryDelay,
      this.#session.settings.lease,
    );
    this.#session.failed(error);
  }

  /** Makes up for requests that ended before their turn, and for silence. */
  readonly #check = (): void => {
    const now = clock.now();
    const silence = now - (this.#stream?.heardAt ?? now);
    if (silence > this.#session.settings.lease / 3) this.#stream = undefined;
    if (now - (this.#changedAt ?? now) > 2 * CHECK_EVERY) {
      // If no request listens, this one must, although it may not last.
      const task = this.#stream ? undefined : this.#requests.takeTurn();
      if (task && now - this.#changedAt! < 5 * CHECK_EVERY) {
        this.#requests.runIn(task);
      } else this.#report(undefined, true);
    } else if (
      this.#session.away ? now >= this.#retryAt : this.#claims && !this.#stream
    ) this.changed();
  };

  #startChecks(): () => void {
    if (onWorkers) {
      // A timer of its own would die with its request.
      host.addTimerReviver(this.#check);
      return () => host.removeTimerReviver(this.#check);
    }
    let cancel: () => void;
    const wait = () =>
      cancel = startTimer(CHECK_EVERY, () => (wait(), this.#check()));
    wait();
    return () => cancel();
  }

  #leave(): void {
    this.#claims = false;
    this.#stream = undefined;
    this.#stopChecks?.();
    this.#stopChecks = undefined;
    this.#session.leave(this);
  }
}
