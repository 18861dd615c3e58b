import { clock } from "../internal/clock.ts";
import type { Outbox } from "./outbox.ts";
import type { ParkedLanes } from "./parked_lanes.ts";
import type { Permits } from "./permits.ts";
import {
  deduct,
  type Grant,
  type Need,
  type Notice,
  type Reply,
  type Report,
  type Snapshot,
  VERSION,
} from "./protocol.ts";
import type { Session } from "./session.ts";
import { decodeName } from "./snapshot.ts";

/** How many groups a report lists, beyond those that are known to be blocked. */
const MIN_LANES = 32;

/** The queue that a {@linkcode Client} speaks for. */
export interface Subject {
  readonly outbox: Outbox;
  readonly permits: Permits;
  readonly parked: ParkedLanes;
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

type Claims = Pick<Snapshot, "held" | "lanes" | "parked" | "slots" | "starts">;

/** Whether a queue holds something or waits for something, and so needs a lease. */
export function hasClaims({ lanes, parked, held }: Claims): boolean {
  return lanes.length > 0 || !!parked || Object.keys(held).length > 0;
}

/** Equal for two claims to which the store would give the same answers. */
function fingerprint({ held, lanes, parked, slots, starts }: Claims): string {
  const lines = Object.entries(held).map((entry) => entry.join(" "));
  if (parked) lines.push("parked");
  for (const { group, resuming, asks } of lanes) {
    if (!(resuming ? slots : starts)) continue;
    for (const [index, { key, count, needs }] of asks.entries()) {
      lines.push(
        `${slots} ${starts} ${index} ${key} ${count} ${resuming} ${group} ${needs}`,
      );
    }
  }
  return lines.sort().join("\n");
}

/**
 * One queue's side of the protocol: it writes reports, reads notices, and knows
 * what the store has been told. When to send is for a reporter to decide.
 */
export class Client {
  readonly #subject: Subject;
  readonly #session: Session;
  #id: string | undefined;
  /** The number of the last report, and of the last change in any report. */
  number = 0;
  #lastChange = 0;
  /** What the store has of this queue, if that is known. */
  #told: Claims | undefined = { held: {}, lanes: [], slots: 0, starts: 0 };
  #maxLanes = MIN_LANES;
  /** Until when the store is sure to keep the last report. */
  #leaseEnd = 0;
  /** The groups recalled since the last report. A recall can overtake its reply. */
  readonly #recalled = new Set<string>();

  constructor(subject: Subject, session: Session) {
    this.#subject = subject;
    this.#session = session;
  }

  get id(): string {
    return this.#id ??= this.#session.newClientId();
  }

  get hasLease(): boolean {
    return clock.now() < this.#leaseEnd;
  }

  extendLease(end: number): void {
    this.#leaseEnd = Math.max(this.#leaseEnd, end);
  }

  snapshot(): Snapshot {
    // While the store is away, a grant could only come too late.
    return this.#subject.snapshot(this.#session.away ? 0 : this.#maxLanes);
  }

  /** Whether the store would learn anything from a snapshot. */
  isNews(snapshot: Snapshot): boolean {
    return !this.#told ||
      (snapshot.changes.at(-1)?.number ?? 0) > this.#lastChange ||
      fingerprint(snapshot) !== fingerprint(this.#told);
  }

  /** Makes the next snapshot news, as when a report may have been lost. */
  doubt(): void {
    this.#told = undefined;
  }

  /** Makes a report that is about to be sent. */
  write(snapshot: Snapshot): Report {
    const { address, settings: { lease } } = this.#session;
    this.#lastChange = snapshot.changes.at(-1)?.number ?? this.#lastChange;
    this.#told = {
      ...snapshot,
      held: { ...snapshot.held },
      lanes: snapshot.lanes.map((lane) => (
        { ...lane, asks: lane.asks.map((ask) => ({ ...ask })) }
      )),
    };
    this.#recalled.clear();
    this.#subject.parked.forgetTurns();
    const number = ++this.number;
    return {
      version: VERSION,
      client: this.id,
      address,
      number,
      lease,
      ...snapshot,
    };
  }

  answered(report: Report, sentAt: number, reply: Reply): void {
    // The store recalls nothing from a queue whose lease has run out.
    if (!this.hasLease) this.#subject.parked.clear();
    this.extendLease(sentAt + report.lease);
    if (report.lanes.length) this.#maxLanes = MIN_LANES + 2 * reply.blocked;
    this.#subject.outbox.acknowledge(report, reply);
    this.#subject.permits.setClock(reply);
    this.#session.answered();
    this.#park(reply);
    this.receive(reply);
  }

  /** Takes the new grants of a notice, and wakes the dispatch for them. */
  receive({ grants = [] }: Notice): void {
    const { permits } = this.#subject;
    for (const grant of grants) {
      if (grant.number <= permits.seen) continue;
      if (!grant.count) this.#recall(grant);
      else if (permits.add(grant, this.#leaseEnd)) this.#expect(grant);
      else this.doubt();
    }
    if (permits.first) this.#subject.wake();
  }

  #park({ parked = [], time }: Reply): void {
    if (!parked.length) return;
    for (const lane of parked) {
      if (!this.#recalled.has(lane.group)) this.#subject.parked.add(lane, time);
    }
    // The dispatch keeps the time at which they come back.
    this.#subject.wake();
    if (!this.#told) return;
    const groups = new Set(parked.map(({ group }) => group));
    this.#told.parked = parked.length;
    this.#told.lanes = this.#told.lanes
      .filter(({ group, resuming }) => resuming || !groups.has(group));
  }

  #recall({ number, group }: Grant): void {
    this.#subject.permits.seen = number;
    this.#subject.parked.unpark(decodeName(group));
    this.#recalled.add(group);
    // Others wait for the answer, even if there is no such lane any more.
    this.doubt();
  }

  /**
   * Notes what the store did when it made a grant. If the queue then does just
   * that, it need not say so, which saves a call for most tasks.
   */
  #expect({ group, resuming, needs, count }: Grant): void {
    const told = this.#told;
    if (!told) return;
    const lane = told.lanes
      .find((one) => one.group === group && one.resuming === resuming);
    deduct(told, lane, resuming, count);
    for (const { meter, amount, interval } of JSON.parse(needs) as Need[]) {
      if (interval || !amount) continue;
      told.held[meter] = (told.held[meter] ?? 0) + amount * count;
    }
  }
}
