import { clock } from "../internal/clock.ts";
import { Heap } from "../internal/heap.ts";
import type { GroupThrottle } from "../internal/queue_traits.ts";
import { earlier, SortedSet } from "../internal/sorted_set.ts";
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
/** Taken off a turn, to put it before every ordinary one. */
const TO_THE_FRONT = 2 ** 52;

/**
 * The groups of a queue, and who is next among their tasks. It asks accounts
 * whether a task fits, and never charges them.
 */
export class GroupOrder<T extends Queued> {
  /** The groups that may give out a task, by the key of that task. */
  readonly ready: SortedSet<Group<T>> = new SortedSet();
  throttle: GroupThrottle | undefined;
  /** `false` while a store judges the limits. Pauses and the throttle remain. */
  judgesLimits = true;
  /** After `next` found no task: when time may change that. */
  wakeAt = Infinity;
  readonly #groups = new Map<string, Group<T>>();
  #forgotten = 0;
  /** The groups that may give out a resuming task, by the key of that task. */
  readonly #resuming = new Heap<GroupHeapNode<T>>();
  /**
   * The groups that time may free, or make fit to forget, by that time. A time
   * that has become too early stays: looking once more is cheaper than moving
   * the group for each of its tasks.
   */
  readonly #sleeping = new Heap<GroupHeapNode<T>>();
  /**
   * The tasks that were next but did not fit a total. Each has a turn at the
   * front, so that a group with an older turn cannot come and pass it.
   */
  readonly #heldBack = new Map<Member<T>, number>();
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
    this.endTurn(group);
    return group;
  }

  /** The groups of which anything still counts. */
  all(): Group<T>[] {
    return [...this.#groups.values()].filter((group) => !group.forgotten);
  }

  /** What a waiting task would be charged. One that resumes may be corrected. */
  costOf({ task, isStart }: Member<T>): Cost {
    return isStart ? task.cost : (this.#bills.get(task.id) ?? task).cost;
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

  /** When the throttle lets a task start, or 0 if it does now. */
  throttledUntil({ group, task }: Member<T>): number {
    const until = this.throttle?.blockedUntil(group.name, task);
    return until && until > clock.now() ? until : 0;
  }

  /** A group's first task of one kind, unless a pause or the throttle holds it. */
  firstOf(group: Group<T>, resuming: boolean): Member<T> | undefined {
    if (!group.next) return undefined;
    if (resuming) return group.resuming?.first;
    const { first } = group.starting;
    return first && !this.throttledUntil(first) ? first : undefined;
  }

  /** The task that is next, if it also fits the accounts of all groups together. */
  next(
    totals: readonly Account[],
    resumingOnly: boolean,
  ): Member<T> | undefined {
    const wakeAt = this.wakeSleepers();
    const first = this.ready.first?.next;
    if (first && !totals.length && !resumingOnly) return first;
    this.wakeAt = wakeAt;
    return first && this.#nextWithin(totals, first, resumingOnly);
  }

  /** Sends a group to the back of those with its key. `review` it afterwards. */
  endTurn(group: Group<T>): void {
    group.turn = ++this.#turns;
  }

  /** Takes a task out of its group. `review` the group afterwards. */
  remove(member: Member<T>): void {
    member.lane.delete(member);
    if (this.#heldBack.size) this.#heldBack.delete(member);
  }

  /** Reviews the groups whose time has come, and returns when the next one's will. */
  wakeSleepers(): number {
    const sleeping = this.#sleeping;
    if (!sleeping.nodes.length) return Infinity;
    const now = clock.now();
    while (sleeping.firstKey <= now) {
      const { group } = sleeping.first!;
      sleeping.delete(sleeping.first!);
      group.account.expire();
      this.review(group);
    }
    return sleeping.firstKey;
  }

  /** Puts a group where it now belongs in the order, or forgets it. */
  review(group: Group<T>): void {
    if (group.pausedUntil && group.pausedUntil <= clock.now()) {
      group.pausedUntil = 0;
    }
    const first = earlier(group.starting.first, group.resuming?.first);
    if (first && !group.pausedUntil) return this.#offer(group, first);
    this.#place(group, undefined, undefined);
    if (group.pausedUntil) this.#sleep(group, group.pausedUntil);
    else if (!group.account.running) {
      const { expiry } = group.account;
      if (expiry) this.#sleep(group, expiry);
      else this.#forget(group);
    }
  }

  /** Decides which tasks a group that is not paused would give out now. */
  #offer(group: Group<T>, first: Member<T>): void {
    const { account } = group;
    const judged = this.judgesLimits && account.limits !== NO_LIMITS;
    let until = this.throttledUntil(group.starting.first ?? first);
    let next: Member<T> | undefined;
    let resuming: Member<T> | undefined;
    // Nothing passes a task that cannot be held, or a heavy one would starve.
    if (this.roomIn(group) > 0 && (!judged || this.#canHold(account, first))) {
      resuming = group.resuming?.first;
      if (judged && resuming && !this.#canHold(account, resuming)) {
        resuming = undefined;
      }
      if (judged && first.isStart) {
        until = Math.max(until, account.blockedUntil(first.task.cost));
      }
      next = until ? resuming : first;
    }
    this.#place(group, next, resuming);
    if (until) this.#sleep(group, until);
  }

  /** `first` if it fits the totals, or else a resuming task that may pass it. */
  #nextWithin(
    totals: readonly Account[],
    first: Member<T>,
    resumingOnly: boolean,
  ): Member<T> | undefined {
    if (totals.some(({ running, limits }) => running >= limits.maxGo)) return;
    const canHold = (member: Member<T>) =>
      totals.every((total) => this.#canHold(total, member));
    if (!canHold(first)) return void this.#holdBack(first);
    if (!first.isStart) return first;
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
    return resuming && canHold(resuming) ? resuming : undefined;
  }

  #canHold(account: Account, member: Member<T>): boolean {
    return !account.limits.budgets.length ||
      account.canHold(this.costOf(member));
  }

  #holdBack(member: Member<T>): void {
    if (this.#heldBack.has(member)) return;
    this.#heldBack.set(member, ++this.#turns - TO_THE_FRONT);
    this.review(member.group);
  }

  #place(
    group: Group<T>,
    next: Member<T> | undefined,
    resuming: Member<T> | undefined,
  ): void {
    const turn = (this.#heldBack.size && this.#heldBack.get(next!)) ||
      group.turn;
    if (!next || !group.next || group.key !== next.key || group.id !== turn) {
      if (group.next) this.ready.delete(group);
      if (next) {
        group.key = next.key;
        group.id = turn;
        this.ready.add(group);
      }
    }
    group.next = next;
    if (resuming) {
      group.resumingNode ??= new GroupHeapNode(group);
      this.#resuming.set(group.resumingNode, resuming.key);
    } else if (group.resumingNode) this.#resuming.delete(group.resumingNode);
  }

  /** Makes sure that a group is reviewed at `time`, or earlier. */
  #sleep(group: Group<T>, time: number): void {
    const node = group.sleepingNode ??= new GroupHeapNode(group);
    if (node.index < 0 || time < node.key) {
      this.#sleeping.set(node, node.key = time);
    }
  }

  #forget(group: Group<T>): void {
    if (group.forgotten) return;
    group.forgotten = true;
    if (group.sleepingNode) this.#sleeping.delete(group.sleepingNode);
    const groups = this.#groups;
    if (++this.#forgotten <= Math.max(SPARE_GROUPS, groups.size / 2)) return;
    for (const [name, { forgotten }] of groups) {
      if (forgotten) groups.delete(name);
    }
    this.#forgotten = 0;
  }
}
