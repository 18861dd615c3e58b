// On Workers, a call belongs to the request that makes it: it dies with that
// request, and counts against its subrequests. So there are three rules.
//
// - A report goes out from the request of the task that caused it, or else from
//   that of the task with the fewest calls. It does not wait for the one before.
// - Nothing polls. The response to one report stays open as a stream, which
//   brings the grants and is the lease. When its task ends, another takes over.
// - Any request may end without notice, so a periodic check does what it left.

import { clock } from "../../internal/clock.ts";
import { host, onWorkers, type RequestHold } from "../../internal/host.ts";
import { startTimer } from "../../internal/timers.ts";
import { Client, hasClaims, type Subject } from "../client.ts";
import type { Reply, Snapshot } from "../protocol.ts";
import type { Reporter, Session } from "../session.ts";
import type { CallObject } from "./call.ts";
import { type TaskRequest, TaskRequests } from "./task_requests.ts";
import type { Line } from "./types.ts";

const CHECK_EVERY = 100;
const FIRST_RETRY = 100;

/** An open response. */
interface Stream {
  readonly reader: TaskRequest;
  heardAt: number;
  /** The number of the last report that had been sent at its last heartbeat. */
  sentByLastBeat: number;
}

/** Reports to a `LimitsObject`, from the requests of the queue's tasks. */
export class StreamReporter implements Reporter {
  readonly #subject: Subject;
  readonly #session: Session;
  readonly #call: CallObject;
  readonly #client: Client;
  readonly #requests = new TaskRequests((request) => this.#report(request));
  /** Since when there may be something to report. */
  #changedAt: number | undefined;
  /** The last snapshot held something, or waited for something. */
  #needsLease = false;
  #stream: Stream | undefined;
  /** The number of the latest report that was answered. */
  #answered = 0;
  /** The number of the latest report that had the object take back its grants. */
  #tookBack = 0;
  /** When the outage began, when it was last tried, and when to try again. */
  #awaySince: number | undefined;
  #triedAt = 0;
  #retryAt = 0;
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

  // What the queue tells

  preparing(task: object, hold: RequestHold | undefined): void {
    this.#requests.of(task, hold);
  }

  entered(task: object): void {
    const request = this.#requests.of(task);
    request.isInQueue = true;
    // A new task has calls to spare, so it need not sit out a long backoff.
    if (!request.calls) {
      this.#retryAt = Math.min(this.#retryAt, this.#triedAt + this.#lease);
    }
    this.#noteChange();
    this.#requests.ask(request);
  }

  left(task: object): void {
    const request = this.#requests.of(task);
    this.#requests.remove(request);
    if (this.#stream?.reader === request) this.#stream = undefined;
    this.changed(true);
  }

  changed(byCaller?: boolean): void {
    if (!byCaller && this.#changedAt !== undefined) return;
    this.#noteChange();
    if (!byCaller && this.#subject.hasTasks) this.#requests.ask();
    else Promise.resolve().then(() => this.#report());
  }

  availabilityChanged(): void {
    this.#client.doubt();
    this.#stream = undefined;
    if (!this.#session.away) this.#awaySince = undefined;
    this.changed();
  }

  // Sending

  get #lease(): number {
    return this.#session.settings.lease;
  }

  #noteChange(): void {
    this.#join();
    this.#stopChecks ??= startChecks(this.#check);
    this.#changedAt ??= clock.now();
  }

  /** Sends what is new. It runs in `request`, or else in that of the caller. */
  #report(request?: TaskRequest): void {
    // Several requests may have been asked, and the first does it.
    if (this.#changedAt === undefined || !this.#join()) return;
    this.#changedAt = undefined;
    if (!this.#session.away) {
      if (!this.#subject.isAboutToStart) this.#update(request);
    } else if (clock.now() >= this.#retryAt) {
      this.#send(this.#client.snapshot(), request);
    }
    // The reply may never be read. What is in the outbox goes with the next task.
    if (!this.#subject.hasTasks) this.#leave();
  }

  /** Tells the object what has changed, and sees to it that some task listens. */
  #update(request: TaskRequest | undefined): void {
    const snapshot = this.#client.snapshot();
    this.#needsLease = hasClaims(snapshot);
    if (!this.#needsLease) this.#stream = undefined;
    if (this.#lacksStream && request?.isInQueue) {
      const heardAt = clock.now();
      this.#stream = { reader: request, heardAt, sentByLastBeat: 0 };
      this.#send(snapshot, request, this.#stream);
    } else {
      if (this.#client.isNews(snapshot)) this.#send(snapshot, request);
      if (this.#lacksStream) this.changed();
    }
  }

  get #lacksStream(): boolean {
    return this.#needsLease && !this.#stream;
  }

  async #send(
    snapshot: Snapshot,
    request: TaskRequest | undefined,
    stream?: Stream,
  ): Promise<void> {
    const client = this.#client;
    const report = client.write(snapshot);
    const sentAt = this.#triedAt = clock.now();
    // One try at a time while the store is away, unless its request has ended.
    this.#retryAt = sentAt + this.#lease / 3;
    if (request) request.calls++;
    const last = !this.#subject.hasTasks;
    if (last) this.#tookBack = report.number;
    let isAnswered = false;
    try {
      await this.#call({ report, listen: !!stream, last }, (line) => {
        if (line.number < this.#tookBack) delete line.grants;
        if (stream) stream.heardAt = clock.now();
        if (isAnswered) this.#heard(line, stream!);
        else {
          isAnswered = true;
          this.#answered = Math.max(this.#answered, report.number);
          // It was overtaken, and so has not told the object that a task listens.
          if (stream && line.number > report.number) client.doubt();
          client.answered(report, sentAt, line as Line & Reply);
        }
        this.changed();
        // Only the request of a task notices when other requests end. Any other
        // would renew the lease of their slots for as long as it lives.
        return !!stream && stream === this.#stream;
      });
    } catch (error) {
      // A later report had all that this one had.
      if (report.number > this.#answered) this.#failed(error);
    }
    if (stream === this.#stream) this.#stream = undefined;
  }

  /** Takes a heartbeat or a grant. */
  #heard(line: Line, stream: Stream): void {
    const client = this.#client;
    // The object renews the lease for longer than this at each heartbeat.
    client.extendLease(clock.now() + this.#lease / 3);
    client.receive(line);
    // A report that has had a whole heartbeat to arrive is lost.
    if (line.number < stream.sentByLastBeat) client.doubt();
    if (!line.grants) stream.sentByLastBeat = client.number;
  }

  /** The waits grow without end, as a request may make only so many calls. */
  #failed(error: unknown): void {
    const now = clock.now();
    if (this.#subject.hasTasks) this.#awaySince ??= now;
    const age = now - (this.#awaySince ?? now);
    this.#retryAt = now +
      Math.max(FIRST_RETRY, Math.min(age, this.#lease), age / 2);
    this.#client.doubt();
    this.#session.failed(error);
  }

  // Making up for requests that have ended

  readonly #check = (): void => {
    const now = clock.now();
    const isSilent = now - (this.#stream?.heardAt ?? now) > this.#lease / 3;
    if (isSilent) this.#stream = undefined;
    const isUnanswered = now - (this.#changedAt ?? now) > CHECK_EVERY;
    const isDue = this.#session.away ? now >= this.#retryAt : this.#lacksStream;
    if (isSilent || isUnanswered || isDue) {
      this.changed(!this.#subject.hasTasks);
    }
    // Where one request has ended, others may have too.
    if (isSilent || isUnanswered) this.#requests.askAll();
  };

  /** It fails at module scope, where no id can be made. A later check joins. */
  #join(): boolean {
    try {
      this.#client.id;
    } catch {
      return false;
    }
    this.#session.join(this, this.#subject);
    return true;
  }

  #leave(): void {
    this.#needsLease = false;
    this.#stream = this.#awaySince = undefined;
    this.#stopChecks?.();
    this.#stopChecks = undefined;
    this.#session.leave(this);
  }
}

/** Calls `check` about every `CHECK_EVERY` ms, until the result is called. */
function startChecks(check: () => void): () => void {
  if (onWorkers) {
    // A timer of its own would die with its request.
    host.addTimerReviver(check);
    return () => host.removeTimerReviver(check);
  }
  let cancel: () => void;
  const wait = () => cancel = startTimer(CHECK_EVERY, () => (wait(), check()));
  wait();
  return () => cancel();
}
