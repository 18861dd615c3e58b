// Who may start. `stores/redis/script.ts` has the same rules in Lua, and a test
// holds the two to the same answers.

import { deduct, type Grant, type Parking } from "../protocol.ts";
import type { ClientRecord, LaneRecord } from "./client_record.ts";
import type { Usage } from "./usage.ts";

/** How long higher keys wait for a queue to list more of its tasks. */
const REFILL_TIME = 250;
/** A lane that waits for less than this is not worth parking. */
const MIN_PARK_TIME = 100;

/** What one round has decided for one queue. */
export interface Outcome {
  readonly record: ClientRecord;
  granted: boolean;
  /** When time alone may free one of its tasks, or `Infinity`. */
  wakeAt: number;
  /** How many of its lanes wait for a limit of their group. */
  blocked: number;
}

/** A lane in its group. */
interface Contender {
  readonly lane: LaneRecord;
  readonly owner: Outcome;
  readonly group: Group;
  /** Its last grant of this round, which the next may join. */
  grant?: Grant;
  /** It stays first among the ties of its group until this round ends. */
  keepsTurn?: boolean;
}

interface Group {
  readonly name: string;
  readonly contenders: Contender[];
  /** The lane that the group's own limits would serve now. */
  next?: Contender | undefined;
  /** The same among the lanes that resume. */
  resuming?: Contender | undefined;
  blocked?: boolean;
  /** Until when it waits for a lane that has been recalled. */
  awaitedUntil: number;
}

/** Orders by key, then by turn: first that of the queue, between groups. */
function earlier(
  a: Contender | undefined,
  b: Contender | undefined,
): Contender | undefined {
  if (!a || !b) return a ?? b;
  const [x, y] = [a.lane.asks[0]!, b.lane.asks[0]!];
  if (x.key !== y.key) return x.key < y.key ? a : b;
  if (!x.count !== !y.count) return x.count ? a : b;
  if (a.lane.heldBack !== b.lane.heldBack) return a.lane.heldBack ? a : b;
  if (a.group !== b.group && a.owner !== b.owner) {
    return a.owner.record.turn < b.owner.record.turn ? a : b;
  }
  if (a.group === b.group && a.lane.resuming !== b.lane.resuming) {
    return a.lane.resuming ? a : b;
  }
  if (a.group === b.group && !a.keepsTurn !== !b.keepsTurn) {
    return a.keepsTurn ? a : b;
  }
  return a.lane.turn < b.lane.turn ? a : b;
}

function needsOf({ lane }: Contender): string {
  return lane.asks[0]!.needs;
}

function wake({ owner }: Contender, time: number): void {
  owner.wakeAt = Math.min(owner.wakeAt, time);
}

/** Whether a queue lists new starts of a group. */
function listsStarts(group: Group, owner: Outcome): boolean {
  return group.contenders.some((one) =>
    one.owner === owner && !one.lane.resuming
  );
}

/** One round of grants, to every task that may start at one moment. */
export class Round {
  /** By the id of the queue. */
  readonly outcomes: Map<string, Outcome> = new Map();
  readonly #groups = new Map<string, Group>();
  /** The groups that are not blocked. A round only uses up, and frees nothing. */
  #open: Group[] = [];
  readonly #usage: Usage;
  readonly #now: number;
  readonly #nextTurn: () => number;
  readonly #isQuick: boolean;

  /** With `isQuick`, a turn covers all the free slots of a group, and not one. */
  constructor(
    records: Iterable<ClientRecord>,
    usage: Usage,
    now: number,
    nextTurn: () => number,
    isQuick: boolean,
  ) {
    this.#isQuick = isQuick;
    this.#usage = usage;
    this.#now = now;
    this.#nextTurn = nextTurn;
    for (const record of records) this.#add(record);
    for (const name of usage.refunded) this.#recall(this.#group(name));
    this.#judgeAll();
    for (let next; (next = this.#choose());) {
      if (this.#recall(next.group)) this.#judge(next.group);
      else if (next.lane.asks[0]!.count) this.#grant(next);
      else if (!this.#awaitRefill(next)) break;
    }
  }

  /** Takes out a queue's lanes in the groups where all wait for some time. */
  park(record: ClientRecord): Parking[] {
    const usage = this.#usage;
    const parked: Parking[] = [];
    record.lanes = record.lanes.filter(({ group, resuming, asks, turn }) => {
      const { blocked, contenders } = this.#group(group);
      if (!blocked || resuming || !asks[0]) return true;
      // If any other task fits, it would only have this lane recalled.
      let until = Infinity;
      for (const { lane: { asks: [ask] } } of contenders) {
        if (ask) until = Math.min(until, usage.blockedUntil(ask.needs, false));
      }
      until = Math.max(until, usage.pausedUntil(group));
      if (until < this.#now + MIN_PARK_TIME) return true;
      usage.addParked(group, record.client, until + REFILL_TIME);
      parked.push({ group, needs: asks[0].needs, until, turn });
      return false;
    });
    record.parked! += parked.length;
    return parked;
  }

  #group(name: string): Group {
    let group = this.#groups.get(name);
    if (!group) {
      this.#groups.set(name, group = { name, contenders: [], awaitedUntil: 0 });
    }
    return group;
  }

  #add(record: ClientRecord): void {
    const usage = this.#usage;
    const owner: Outcome = {
      record,
      granted: false,
      wakeAt: Infinity,
      blocked: 0,
    };
    this.outcomes.set(record.client, owner);
    for (const meter in record.held) usage.hold(meter, record.held[meter]!);
    for (const { needs, count, lapsed } of record.grants) {
      for (const { meter, amount, interval } of usage.parse(needs)) {
        if (!interval && !lapsed) usage.hold(meter, amount * count);
      }
    }
    for (const lane of record.lanes) {
      const group = this.#group(lane.group);
      group.contenders.push({ lane, owner, group });
    }
    for (const { group: name, count, time } of record.grants) {
      if (count || time + REFILL_TIME <= this.#now) continue;
      const group = this.#group(name);
      if (listsStarts(group, owner)) continue;
      group.awaitedUntil = Math.max(group.awaitedUntil, time + REFILL_TIME);
    }
  }

  /** Asks for the parked lanes of a group. Returns whether it must wait for any. */
  #recall(group: Group): boolean {
    let waits = false;
    for (const client of this.#usage.takeParked(group.name)) {
      const owner = this.outcomes.get(client);
      if (!owner?.record.parked || listsStarts(group, owner)) continue;
      owner.record.grants.push({
        number: ++owner.record.granted,
        group: group.name,
        resuming: false,
        needs: "[]",
        count: 0,
        time: this.#now,
      });
      group.awaitedUntil = this.#now + REFILL_TIME;
      owner.granted = waits = true;
    }
    return waits;
  }

  #isWaiting({ lane, owner: { record } }: Contender): boolean {
    const ask = lane.asks[0];
    return !!ask && record.slots > 0 && (lane.resuming || record.starts > 0) &&
      (ask.count > 0 || this.#now < record.grantedAt + REFILL_TIME);
  }

  /** Finds a group's next task. One that does not fit is not passed. */
  #judge(group: Group): void {
    const usage = this.#usage;
    let first: Contender | undefined, resuming: Contender | undefined;
    for (const contender of group.contenders) {
      if (!this.#isWaiting(contender)) continue;
      first = earlier(first, contender);
      if (contender.lane.resuming) resuming = earlier(resuming, contender);
    }
    group.next = group.resuming = undefined;
    if (!first) return;
    const pausedUntil = usage.pausedUntil(group.name) || group.awaitedUntil;
    if (pausedUntil) wake(first, pausedUntil);
    else if (usage.canHold(needsOf(first), false)) {
      if (resuming && usage.canHold(needsOf(resuming), false)) {
        group.resuming = resuming;
      }
      const until = usage.blockedUntil(needsOf(first), false);
      if (until) wake(first, until);
      group.next = until ? group.resuming : first;
    }
    if (group.next || group.blocked) return;
    group.blocked = true;
    for (const { owner } of group.contenders) owner.blocked++;
  }

  #judgeAll(): void {
    const groups = [...this.#groups.values()];
    for (const group of groups) this.#judge(group);
    this.#open = groups.filter(({ next }) => next);
  }

  /** The next task among all groups, if it also fits the total. */
  #choose(): Contender | undefined {
    const usage = this.#usage;
    let first: Contender | undefined;
    for (const group of this.#open) first = earlier(first, group.next);
    if (!first) return undefined;
    const canHold = usage.canHold(needsOf(first), true);
    const until = canHold ? usage.blockedUntil(needsOf(first), true) : 0;
    if (canHold && !until) return first;
    first.lane.heldBack = true;
    if (!canHold) return undefined;
    wake(first, until);
    let resuming: Contender | undefined;
    for (const group of this.#open) {
      resuming = earlier(resuming, group.resuming);
    }
    return resuming && usage.canHold(needsOf(resuming), true)
      ? resuming
      : undefined;
  }

  #grant(contender: Contender): void {
    const { lane, owner, group } = contender;
    const { record } = owner;
    const needs = needsOf(contender);
    contender.keepsTurn = this.#isQuick;
    for (const { meter, amount, interval } of this.#usage.parse(needs)) {
      if (!interval) this.#usage.hold(meter, amount);
      else {
        // Unlike a slot, this does not come back in a moment.
        contender.keepsTurn = false;
        this.#usage.log(meter).add(amount, interval);
        record.longest = Math.max(record.longest, interval);
      }
    }
    if (contender.grant?.needs !== needs) {
      contender.grant = {
        number: ++record.granted,
        group: lane.group,
        resuming: lane.resuming,
        needs,
        count: 0,
        time: this.#now,
      };
      record.grants.push(contender.grant);
    }
    contender.grant.count++;
    deduct(record, lane, lane.resuming, 1);
    record.grantedAt = this.#now;
    record.turn = lane.turn = this.#nextTurn();
    lane.heldBack = undefined;
    owner.granted = true;
    // A queue that is now full no longer stands in line in any group.
    const isFull = record.slots === 0 || (!lane.resuming && !record.starts);
    if (isFull) this.#judgeAll();
    else this.#judge(group);
  }

  /**
   * The next task is one that its queue has not listed yet. Higher keys wait a
   * moment for it. Returns whether other groups may go on meanwhile.
   */
  #awaitRefill(contender: Contender): boolean {
    const { owner, group } = contender;
    const until = owner.record.grantedAt + REFILL_TIME;
    for (const other of this.outcomes.values()) {
      if (other === owner || !other.record.lanes.length) continue;
      other.wakeAt = Math.min(other.wakeAt, until);
    }
    group.next = group.resuming = undefined;
    return !this.#usage.parse(needsOf(contender))
      .some(({ total, limit }) => total && limit !== undefined);
  }
}
