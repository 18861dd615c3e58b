// Puts what a queue holds and waits for into the words of the protocol.

import { inOrder } from "../internal/sorted_set.ts";
import type { Account } from "../queues/account.ts";
import type { Group, Member } from "../queues/group.ts";
import { amountOf, type Cost, type Limits } from "../queues/limits.ts";
import type { Queued } from "../queues/queue.ts";
import type { SharedQueue } from "../queues/store.ts";
import type { ParkedLanes } from "./parked_lanes.ts";
import type { Ask, Lane, Need } from "./protocol.ts";

/** The most tasks, and the most different asks, that one lane lists. */
const MAX_TASKS = 256;
const MAX_ASKS = 16;

/** How many more tasks a dispatch can run, and how many may be new starts. */
export interface Room {
  slots: number;
  starts: number;
}

/** A name as the store knows it: with no line break, and no half of an emoji. */
export function encodeName(name: string): string {
  return JSON.stringify(name).slice(1, -1);
}

export function decodeName(name: string): string {
  return JSON.parse(`"${name}"`);
}

/** The name of a meter: of a group, or of all together if there is none. */
export function meterName(group: string | undefined, kind: string): string {
  return group === undefined ? kind : `${encodeName(group)}\n${kind}`;
}

export function budgetMeter(group: string | undefined, name: string): string {
  return meterName(group, `budget:${encodeName(name)}`);
}

function addNeeds(
  needs: Need[],
  group: string | undefined,
  { limits: { maxGo, rate, budgets } }: Account,
  cost: Cost,
  isStart: boolean,
): void {
  function add(meter: string, amount: number, limit: number, interval = 0) {
    if (interval && !isStart) return;
    const need: Need = { meter, amount };
    if (limit < Infinity) need.limit = limit;
    if (interval) need.interval = interval;
    if (group === undefined) need.total = true;
    needs.push(need);
  }
  // Counted even without a limit, since another queue may have one.
  add(meterName(group, "maxGo"), 1, maxGo);
  if (rate) add(meterName(group, "rate"), 1, rate.limit, rate.interval);
  for (const { name, limit, interval } of budgets) {
    add(budgetMeter(group, name), amountOf(cost, name), limit, interval);
  }
}

/** Describes one queue to its store. */
export class SnapshotWriter<T extends Queued> {
  readonly #queue: SharedQueue<T>;
  /** The groups that have started a task, and may still run it. */
  readonly #holders = new Set<Group<T>>();
  readonly #parked: ParkedLanes;
  /** The last answer of `needsOf` for each lane, and all that it depends on. */
  readonly #lastNeeds = new WeakMap<
    object,
    { needs: string; cost: Cost; own: Limits; total: Limits }
  >();

  constructor(queue: SharedQueue<T>, parked: ParkedLanes) {
    this.#queue = queue;
    this.#parked = parked;
  }

  /** Notes that a group runs a task. */
  started(group: Group<T>): void {
    this.#holders.add(group);
  }

  /** What a waiting task would take, under the limits of this moment. */
  needsOf(member: Member<T>): string {
    const { order, total } = this.#queue;
    const { group: { name, account }, lane, isStart } = member;
    const cost = order.costOf(member);
    const last = this.#lastNeeds.get(lane);
    if (
      last && last.cost === cost && last.own === account.limits &&
      last.total === total.limits
    ) return last.needs;
    const list: Need[] = [];
    addNeeds(list, name, account, cost, isStart);
    addNeeds(list, undefined, total, cost, isStart);
    const needs = JSON.stringify(list);
    this.#lastNeeds.set(lane, {
      needs,
      cost,
      own: account.limits,
      total: total.limits,
    });
    return needs;
  }

  /** What the running tasks hold, by meter. */
  held(): Record<string, number> {
    const held: Record<string, number> = {};
    function add(group: string | undefined, account: Account): void {
      held[meterName(group, "maxGo")] = account.running;
      for (const { name, interval, spent } of account.meters) {
        if (!interval && spent > 0) held[budgetMeter(group, name)] = spent;
      }
    }
    for (const group of this.#holders) {
      if (group.account.running) add(group.name, group.account);
      else this.#holders.delete(group);
    }
    if (this.#holders.size) add(undefined, this.#queue.total);
    return held;
  }

  /** The first tasks of the first `maxLanes` groups, and the room that they need. */
  waiting(room: Room, maxLanes: number): Room & { lanes: Lane[] } {
    const lanes: Lane[] = [];
    let listed = 0;
    for (const group of inOrder(this.#queue.order.ready)) {
      if (!room.slots || lanes.length >= maxLanes) break;
      for (const resuming of [true, false]) {
        if (!resuming && this.#staysParked(group)) continue;
        const asks = this.#asks(group, resuming, room);
        if (!asks.length) continue;
        const turn = resuming ? undefined : this.#parked.turnOf(group.name);
        lanes.push({ group: encodeName(group.name), resuming, asks, turn });
        for (const { count } of asks) listed += count || 1;
      }
    }
    // More room than that makes no difference, and so needs no new report.
    const slots = Math.min(room.slots, listed);
    return { slots, starts: Math.min(room.starts, slots), lanes };
  }

  /** A cheaper task, or new limits, may fit before the time that the store gave. */
  #staysParked({ name, starting: { first } }: Group<T>): boolean {
    const needs = this.#parked.needsOf(name);
    if (!needs) return false;
    if (first && this.needsOf(first) === needs) return true;
    this.#parked.unpark(name);
    return false;
  }

  #asks(group: Group<T>, resuming: boolean, room: Room): Ask[] {
    const { order, total } = this.#queue;
    const members = order.firstOf(group, resuming)?.lane;
    if (!members) return [];
    // A throttle that spaces the starts knows only about the next one.
    const isSpaced = !resuming && order.throttle?.rate(group.name);
    const usable = Math.min(
      resuming ? room.slots : room.starts,
      isSpaced ? 1 : order.roomIn(group),
    );
    const { maxGo } = group.account.limits;
    const worthListing = Math.min(maxGo, total.limits.maxGo, MAX_TASKS) || 1;
    const asks: Ask[] = [];
    let listed = 0;
    for (const member of inOrder(members)) {
      if (listed === usable) break;
      const key = finite(member.task.key);
      const needs = this.needsOf(member);
      const last = asks.at(-1);
      if (listed++ === worthListing || asks.length === MAX_ASKS) {
        asks.push({ key, count: 0, needs });
        break;
      }
      if (last?.key === key && last.needs === needs) last.count++;
      else asks.push({ key, count: 1, needs });
    }
    return asks;
  }
}

/** JSON has no `Infinity`. */
function finite(key: number): number {
  return Math.max(-Number.MAX_VALUE, Math.min(key, Number.MAX_VALUE));
}
