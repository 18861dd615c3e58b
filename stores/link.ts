import type { RequestHold } from "../internal/host.ts";
import type { Account } from "../queues/account.ts";
import type { Bill } from "../queues/bill.ts";
import type { Member } from "../queues/group.ts";
import type { Charge } from "../queues/meter.ts";
import type { Queued } from "../queues/queue.ts";
import {
  type SharedQueue,
  type Store,
  type StoreLink,
  storeLinkers,
} from "../queues/store.ts";
import type { Subject } from "./client.ts";
import { Outbox, type Receipt } from "./outbox.ts";
import { ParkedLanes } from "./parked_lanes.ts";
import { Permits } from "./permits.ts";
import type { Snapshot } from "./protocol.ts";
import type { Reporter, Session } from "./session.ts";
import {
  budgetMeter,
  encodeName,
  meterName,
  type Room,
  SnapshotWriter,
} from "./snapshot.ts";

/** Parking takes some calls, so a queue with only this many lanes does without. */
const FEW_LANES = 8;

type MakeReporter = (queue: Subject) => Reporter;

/** Lets queues use `store`. */
export function registerStore(
  store: Store,
  session: Session,
  makeReporter: MakeReporter,
): void {
  storeLinkers.set(store, (queue) => new Link(queue, session, makeReporter));
}

/**
 * Joins one queue to a store. It matches grants to waiting tasks, and turns what
 * the queue does into changes. Its {@linkcode Reporter} does the talking.
 */
class Link<T extends Queued> implements StoreLink<T>, Subject {
  readonly fallback: Account | undefined;
  readonly outbox = new Outbox();
  readonly permits = new Permits(this.outbox);
  readonly parked = new ParkedLanes();
  readonly #queue: SharedQueue<T>;
  readonly #session: Session;
  readonly #writer: SnapshotWriter<T>;
  readonly #reporter: Reporter;
  readonly #receipts = new WeakMap<Charge, Receipt>();
  readonly #room: Room = { slots: 0, starts: 0 };

  constructor(
    queue: SharedQueue<T>,
    session: Session,
    makeReporter: MakeReporter,
  ) {
    this.fallback = session.settings.fallback;
    this.#queue = queue;
    this.#session = session;
    this.#writer = new SnapshotWriter(queue, this.parked);
    this.#reporter = makeReporter(this);
    queue.order.judgesLimits = false;
  }

  // What the queue tells

  get isAsking(): boolean {
    return this.#room.slots > 0;
  }

  preparing(task: Queued, hold: RequestHold | undefined): void {
    this.#reporter.preparing?.(task, hold);
  }

  adding(task: T): void {
    const error = this.#session.closedError;
    if (error) throw error;
    this.#tell("entered", task);
  }

  removed(task: T): void {
    this.#tell("left", task);
  }

  changed(): void {
    this.#reporter.changed(true);
  }

  setRoom(slots: number, starts: number): void {
    this.#room.slots = slots;
    this.#room.starts = starts;
    if (this.#queue.length()) this.#reporter.changed();
  }

  next(resumingOnly: boolean): Member<T> | undefined {
    const { order } = this.#queue;
    order.wakeAt = Math.min(order.wakeSleepers(), this.parked.unparkDue());
    return this.#granted(!resumingOnly);
  }

  started(member: Member<T>, bill: Bill | undefined): void {
    const { group, isStart } = member;
    this.#writer.started(group);
    this.#tell("entered", member.task);
    if (!this.#queue.order.judgesLimits) {
      const permit = this.permits.use();
      if (!isStart) return;
      for (let charge = bill?.windowed; charge; charge = charge.previous) {
        this.#receipts.set(charge, permit);
      }
    } else if (isStart) {
      this.#countLater(group.account, group.name, bill);
      this.#countLater(this.#queue.total, undefined, bill);
    }
  }

  released(task: T): void {
    this.#tell("left", task);
    if (this.#queue.order.judgesLimits) this.#session.wakeAll();
  }

  paused(group: string, end: number): void {
    this.outbox.pause(encodeName(group), end);
  }

  charged(charge: Charge, account: Account, group: string): void {
    if (account === this.fallback) return;
    const { meter: { interval }, amount } = charge;
    const meter = this.#meterOf(charge, account, group);
    this.#receipts.set(charge, this.outbox.charge(meter, amount, interval));
  }

  refunded(
    charge: Charge,
    account: Account,
    group: string,
    amount: number,
  ): void {
    const receipt = this.#receipts.get(charge);
    if (account === this.fallback) this.#session.wakeAll();
    else if (receipt) {
      const meter = this.#meterOf(charge, account, group);
      this.outbox.refund(meter, amount, charge.meter.interval, receipt);
    }
  }

  // What the reporter asks

  get hasTasks(): boolean {
    return this.#queue.length() + this.#queue.total.running > 0;
  }

  get isAboutToStart(): boolean {
    const { slots, starts } = this.#room;
    return slots > 0 && this.#granted(starts > 0) !== undefined;
  }

  snapshot(maxLanes: number): Snapshot {
    const { parked } = this;
    this.permits.refundAll();
    // Parked lanes need a lease, which an idle or stopped queue should not renew.
    const isStopped = !this.#room.slots && !this.#queue.total.running;
    if (isStopped || !maxLanes || !this.#queue.length()) parked.clear();
    parked.unparkDue();
    const waiting = this.#writer.waiting(this.#room, maxLanes);
    const mayPark = this.#reporter.canPark &&
      (parked.size > 0 || waiting.lanes.length > FEW_LANES);
    return {
      seen: this.permits.seen,
      held: this.#writer.held(),
      ...waiting,
      parked: mayPark ? parked.size : undefined,
      changes: this.outbox.changes(),
    };
  }

  setAway(away: boolean): void {
    const { order } = this.#queue;
    if (away) {
      this.permits.refundAll();
      this.parked.clear();
    }
    if (!this.fallback || order.judgesLimits === away) return;
    order.judgesLimits = away;
    for (const group of order.all()) order.review(group);
    this.wake();
  }

  wake(delay?: number): void {
    this.#queue.wake(delay);
  }

  fail(error: unknown): void {
    this.#queue.fail(error);
  }

  #tell(event: "entered" | "left", task: T): void {
    if (this.#reporter[event]) this.#reporter[event](task);
    else this.#reporter.changed(true);
  }

  /** The task that the first permit is for. Those that fit no task are refunded. */
  #granted(mayStart: boolean): Member<T> | undefined {
    const { order } = this.#queue;
    for (let permit; (permit = this.permits.first);) {
      const group = order.find(permit.group);
      const member = group && (mayStart || permit.resuming) &&
        order.firstOf(group, permit.resuming);
      // The task may have been cancelled or passed, or the limits have changed.
      if (member && this.#writer.needsOf(member) === permit.needs) {
        return member;
      }
      this.permits.refundFirst();
    }
    return undefined;
  }

  /** Has the store count a start that it did not grant, once it is back. */
  #countLater(
    account: Account,
    group: string | undefined,
    bill: Bill | undefined,
  ): void {
    const { rate } = account.limits;
    if (rate) this.outbox.charge(meterName(group, "rate"), 1, rate.interval);
    for (let charge = bill?.windowed; charge; charge = charge.previous) {
      if (account.meters.includes(charge.meter)) {
        this.charged(charge, account, bill!.group);
      }
    }
  }

  #meterOf({ meter }: Charge, account: Account, group: string): string {
    const isTotal = account === this.#queue.total;
    return budgetMeter(isTotal ? undefined : group, meter.name);
  }
}
