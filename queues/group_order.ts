import { clock } from "../internal/clock.ts";
import { Heap } from "../internal/heap.ts";
import type { GroupThrottle } from "../internal/queue_traits.ts";
import type { Account } from "./account.ts";
import type { Bills } from "./bill.ts";
import { Group, GroupHeapNode, type Member } from "./group.ts";
import { type Cost, type Limits, NO_LIMITS } from "./limits.ts";
import type { Queued } from "./queue.ts";

/**
 * How many forgotten groups may be kept. Steady work empties and refills the
 * same groups all the time, and making one costs as much as a whole task.
 */
const SPARE_GROUPS = 512;
/** Taken off a group's turn, to put it before all groups with the same key. */
const TO_THE_FRONT = 2 ** 52;

function earlier<T extends Queued>(
  a: Member<T> | undefined,
  b: Member<T> | undefined,
): Member<T> | undefined {
  if (!a || !b) return a ?? b;
  const first = a.task.key === b.task.key
    ? a.id < b.id
    : a.task.key < b.task.key;
  return first ? a : b;
}

/**
 * The groups of a queue, and who is next among their tasks. It asks accounts
 * whether a task fits, and never charges them.
 */
export class GroupOrder<T extends Queued> {
  /** The groups that may give out a task, by the key of that task. */
  readonly ready: Heap<Group<T>> = new Heap();
  throttle: GroupThrottle | undefined;
  /** `false` while a store judges the limits. Pauses and the throttle remain. */
  judgesLimits = true;
  /** After `next` found no task: when time may change that. */
  wakeAt = Infinity;
  readonly #groups = new Map<string, Group<T>>();
  #forgotten = 0;
  /** The groups that may give out a resuming task, by the key of that task. */
  readonly #resuming = new Heap<GroupHeapNode<T>>();
  /** The groups that time will free, or make fit to forget, by that time. */
  readonly #sleeping = new Heap<GroupHeapNode<T>>();
  #turns = 0;
  readonly #limitsOf: (group: string) => Limits;
  readonly #bills: Bills;

  constructor(limitsOf: (group: string) => Limits, bills: Bills) {
    this.#limitsOf = limitsOf;
    this.#bills = bills;
  }

  /** The group of a name, if anything of it still counts. */
  find(name: string): Group<T> | undefined {
    const group = this.#groups.get(name);
    return group?.forgotten ? undefined : group;
  }

  /** The group of a name, made if need be. `review` it afterwards. */
  open(name: string): Group<T> {
    let group = this.#groups.get(name);
    if (group && !group.forgotten) return group;
    const limits = this.#limitsOf(name);
    if (!group) this.#groups.set(name, group = new Group(name, limits));
    else {
      this.#forgotten--;
      if (group.account.limits !== limits) group.account.setLimits(limits);
    }
    group.forgotten = false;
    group.id = ++this.#turns;
    return group;
  }

  /** The groups of which anything still counts. */
  all(): Group<T>[] {
    return [...this.#groups.values()].filter((group) => !group.forgotten);
  }

  /** What a waiting task would be charged. One that resumes may be corrected. */
  costOf({ task, group, heap }: Member<T>): Cost {
    if (heap === group.starting) return task.cost;
    return (this.#bills.get(task.id) ?? task).cost;
  }

  /** How many of a group's tasks may hold a slot, with the throttle applied. */
  maxGoOf(name: string, { maxGo }: Limits): number {
    if (!this.throttle) return maxGo;
    return Math.min(maxGo, this.throttle.maxGo(name, maxGo));
  }

  /** How many more of a group's tasks this process itself would let run. */
  roomIn({ name, account: { limits, running } }: Group<T>): number {
    const maxGo = this.maxGoOf(name, limits);
    // A store must hear of a task that waits for the group's own `maxGo`.
    if (!this.judgesLimits && maxGo === limits.maxGo) return Infinity;
    return maxGo - running;
  }

  /** A group's first task of one kind, unless a pause or the throttle holds it. */
  firstOf(group: Group<T>, resuming: boolean): Member<T> | undefined {
    if (!group.next) return undefined;
    if (resuming) return group.resuming?.first;
    const { first } = group.starting;
    return first && !this.#throttledUntil(group, first) ? first : undefined;
  }

  /** The task that is next, if it also fits the accounts of all groups together. */
  next(
    totals: readonly Account[],
    resumingOnly: boolean,
  ): Member<T> | undefined {
    this.wakeSleepers();
    const first = this.ready.first?.next;
    if (first && !totals.length && !resumingOnly) return first;
    this.wakeAt = this.#sleeping.firstKey;
    if (!first) return undefined;
    if (totals.some(({ running, limits }) => running >= limits.maxGo)) return;
    if (!this.#canHold(totals, first)) return void this.#holdBack(first);
    if (first.heap !== first.group.starting) return first;
    if (!resumingOnly) {
      let until = 0;
      for (const total of totals) {
        until = Math.max(until, total.blockedUntil(first.task.cost));
      }
      if (!until) return first;
      this.wakeAt = Math.min(this.wakeAt, until);
      this.#holdBack(first);
    }
    const resuming = this.#resuming.first?.group.resuming?.first;
    return resuming && this.#canHold(totals, resuming) ? resuming : undefined;
  }

  /** Sends a group to the back of those with its key. `review` it afterwards. */
  endTurn(group: Group<T>): void {
    if (group.heldBack) return;
    group.id = ++this.#turns;
    // No key is equal to this one, so `review` moves the group in the heap.
    group.key = NaN;
  }

  /** Takes a task out of its group. `review` the group afterwards. */
  remove(member: Member<T>): void {
    const { group } = member;
    member.heap.delete(member);
    if (group.heldBack !== member) return;
    group.heldBack = undefined;
    this.endTurn(group);
  }

  /** Reviews the groups whose time has come, and tells when the next one's will. */
  wakeSleepers(): number {
    const sleeping = this.#sleeping;
    while (sleeping.first && sleeping.firstKey <= clock.now()) {
      this.review(sleeping.first.group);
    }
    return sleeping.firstKey;
  }

  /** Puts a group in the heaps where it now belongs, or forgets it. */
  review(group: Group<T>): void {
    if (group.pausedUntil && group.pausedUntil <= clock.now()) {
      group.pausedUntil = 0;
    }
    const starting = group.starting.first;
    let resuming = group.resuming?.first;
    let next = earlier(starting, resuming);
    let sleepUntil = group.pausedUntil;
    if (!next) {
      if (!sleepUntil && !group.account.running) {
        sleepUntil = group.account.expiry();
        if (!sleepUntil) this.#forget(group);
      }
    } else if (sleepUntil) {
      next = resuming = undefined;
    } else {
      const { account } = group;
      const throttled = this.#throttledUntil(group, starting ?? next);
      const judged = this.judgesLimits && account.limits !== NO_LIMITS;
      if (this.roomIn(group) <= 0) {
        next = resuming = undefined;
        sleepUntil = throttled;
      } else if (judged && !account.canHold(this.costOf(next))) {
        // No later task may pass it, or a heavy one would starve.
        next = resuming = undefined;
      } else {
        if (judged && resuming && !account.canHold(this.costOf(resuming))) {
          resuming = undefined;
        }
        if (next === starting) {
          const until = judged ? account.blockedUntil(starting.task.cost) : 0;
          sleepUntil = Math.max(throttled, until);
          if (sleepUntil) next = resuming;
        }
      }
    }
    this.#place(group, next, resuming, sleepUntil);
  }

  /** What the first task of a group waits for, as far as this process knows. */
  obstacle(group: Group<T>, totals: readonly Account[]): string | undefined {
    const { account, name } = group;
    if (group.pausedUntil) return "pause";
    const first = earlier(group.starting.first, group.resuming?.first);
    if (!first) return undefined;
    if (account.running >= this.maxGoOf(name, account.limits)) return "maxGo";
    if (first.heap === group.starting) {
      if (account.rateBlockedUntil() || this.#throttledUntil(group, first)) {
        return "rate";
      }
      if (account.blockedUntil(first.task.cost)) return "budget";
    }
    if (!account.canHold(this.costOf(first))) return "budget";
    const blocked = (member: Member<T>) =>
      totals.some((total) =>
        total.running >= total.limits.maxGo ||
        !total.canHold(this.costOf(member)) ||
        (member.heap === member.group.starting &&
          total.blockedUntil(member.task.cost) > 0)
      );
    // It also waits while a task ahead of it does not fit.
    const ahead = this.ready.first?.next;
    return blocked(first) || (ahead && blocked(ahead)) ? "total" : undefined;
  }

  #throttledUntil({ name }: Group<T>, { task }: Member<T>): number {
    const until = this.throttle?.blockedUntil(name, task);
    return until && until > clock.now() ? until : 0;
  }

  #canHold(totals: readonly Account[], member: Member<T>): boolean {
    const cost = this.costOf(member);
    return totals.every((total) => total.canHold(cost));
  }

  /** Keeps a task first among its key, even if a group with an older turn comes. */
  #holdBack(member: Member<T>): void {
    const { group } = member;
    if (group.heldBack) return;
    group.heldBack = member;
    group.id -= TO_THE_FRONT;
    group.key = NaN;
    this.review(group);
  }

  #place(
    group: Group<T>,
    next: Member<T> | undefined,
    resuming: Member<T> | undefined,
    sleepUntil: number,
  ): void {
    if (!next) this.ready.delete(group);
    else if (!group.next || group.key !== next.task.key) {
      this.ready.set(group, group.key = next.task.key);
    }
    group.next = next;
    if (resuming) {
      group.resumingNode ??= new GroupHeapNode(group);
      this.#resuming.set(group.resumingNode, resuming.task.key);
    } else if (group.resumingNode) this.#resuming.delete(group.resumingNode);
    if (sleepUntil) {
      group.sleepingNode ??= new GroupHeapNode(group);
      this.#sleeping.set(group.sleepingNode, sleepUntil);
    } else if (group.sleepingNode) this.#sleeping.delete(group.sleepingNode);
  }

  #forget(group: Group<T>): void {
    if (group.forgotten) return;
    group.forgotten = true;
    const groups = this.#groups;
    if (++this.#forgotten <= Math.max(SPARE_GROUPS, groups.size / 2)) return;
    for (const [name, { forgotten }] of groups) {
      if (forgotten) groups.delete(name);
    }
    this.#forgotten = 0;
  }
}
