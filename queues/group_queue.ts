import {
  checkCost,
  checkDelay,
  checkKey,
  checkString,
  optional,
  refuse,
} from "../internal/check.ts";
import { clock } from "../internal/clock.ts";
import { IdTable } from "../internal/id_table.ts";
import { type QueueOwner, queueTraits } from "../internal/queue_traits.ts";
import { Account } from "./account.ts";
import { type Bill, Bills } from "./bill.ts";
import { checkTask } from "./check_task.ts";
import { Group, Lane, Member } from "./group.ts";
import { describeGroup, type GroupInfo } from "./group_info.ts";
import { GroupOrder } from "./group_order.ts";
import { GroupSettings } from "./group_settings.ts";
import {
  describeLimits,
  type GroupLimits,
  NO_LIMITS,
  readLimits,
} from "./limits.ts";
import type { Queue, Queued } from "./queue.ts";
import { type Store, type StoreLink, storeLinkers } from "./store.ts";

/** The options of a `GroupQueue`. Its own limits hold for each group. */
export interface GroupQueueOptions extends GroupLimits {
  /** Limits for all groups together. Default: none. */
  total?: GroupLimits | undefined;
  /** Makes the limits hold for all queues on that store, in any process. */
  store?: Store | undefined;
}

/**
 * Gives each group of tasks, such as a host or a tenant, its own concurrency
 * limit, rate limit and budgets.
 *
 * The next task is the one with the lowest key among the groups that may start
 * one, and groups that tie take turns. A group that is at a limit or paused does
 * not block the others. Tasks with no group are in the group `""`. Every
 * operation is O(log n), however many groups there are.
 *
 * @example At most 90,000 tokens a minute
 * ```ts
 * import { Dispatch, GroupQueue } from "@maxgo/dispatch";
 *
 * const queue = new GroupQueue({
 *   budgets: { tokens: { limit: 90_000, interval: 60_000 } },
 * });
 * const llm = new Dispatch({ maxGo: 16, queue });
 * await llm.run(() => "a reply", { cost: { tokens: 4000 } });
 * ```
 */
export class GroupQueue<T extends Queued = Queued> implements Queue<T> {
  readonly #settings: GroupSettings;
  readonly #members = new IdTable<Member<T>>();
  readonly #bills = new Bills();
  readonly #order: GroupOrder<T>;
  readonly #total = new Account(NO_LIMITS);
  /** The accounts of all groups together that have limits. */
  #totals: readonly Account[] = [];
  readonly #store: StoreLink<T> | undefined;
  /** The dispatch, which checks each cost and tells when a task ends. */
  #owner: QueueOwner | undefined;
  #wake: ((delay?: number) => void) | undefined;

  /** Creates an empty queue. */
  constructor(options: GroupQueueOptions = {}) {
    const defaults = readLimits(options, NO_LIMITS, undefined, [
      "total",
      "store",
    ]);
    const settings = this.#settings = new GroupSettings(defaults, NO_LIMITS);
    const order = this.#order = new GroupOrder<T>(
      (group) => settings.of(group),
      this.#bills,
    );
    this.#store = this.#link(options.store);
    this.#setTotal(options.total);
    queueTraits.set(this, {
      get ignoresCost() {
        return !settings.hasBudgets;
      },
      attach: (owner) => this.#owner = owner,
      accept(task) {
        if (settings.hasBudgets) settings.checkFit(task.group ?? "", task.cost);
      },
      end: (task) => this.#bills.end(task.id),
      ...this.#store && {
        prepare: (task, hold) => this.#store!.preparing(task, hold),
        afterPick: (slots, starts) => this.#store!.setRoom(slots, starts),
      },
      dequeueResuming: () => this.#dequeue(true),
      setThrottle: (throttle) => {
        order.throttle = throttle;
        return (group) => this.#changed(group);
      },
    });
  }

  /** How many tasks it holds, in all groups. */
  get length(): number {
    return this.#members.size;
  }

  /**
   * The limits for all groups together. Setting it replaces them all, and what
   * was spent recently still counts. The value that you read is frozen.
   */
  get total(): GroupLimits {
    return describeLimits(this.#settings.total);
  }

  set total(total: GroupLimits | undefined) {
    this.#setTotal(total);
    this.#changed();
  }

  /**
   * Adds a task to its group.
   *
   * @throws {RangeError} If its cost can never fit, or names an unknown budget.
   */
  enqueue(task: T): void {
    if (!this.#owner) this.#check(task);
    this.#store?.adding(task);
    const order = this.#order;
    const group = order.open(task.group ?? "");
    // With its old turn, it could pass a task that is about to need a total budget.
    if (this.#total.meters.length && !group.length) order.endTurn(group);
    const lane = task.resuming
      ? group.resuming ??= new Lane(group)
      : group.starting;
    const member = new Member(task, lane);
    this.#members.add(task.id, member);
    lane.add(member);
    order.review(group);
  }

  /** Removes and returns the next task. It counts as running until it is released. */
  dequeue(): T | undefined {
    const task = this.#dequeue(false);
    // No dispatch tells the store its room, so an empty answer asks for one task.
    if (!this.#owner) this.#store?.setRoom(task ? 0 : 1, task ? 0 : 1);
    return task;
  }

  /** Sets `task.key` and reorders. Returns whether the task was in the queue. */
  setKey(id: number, key: number): boolean {
    checkKey("key", key);
    const member = this.#members.get(id);
    if (!member) return false;
    member.task.key = key;
    member.lane.reorder(member);
    this.#order.review(member.group);
    this.#store?.changed();
    return true;
  }

  /** Removes a task before its turn. Returns whether it was in the queue. */
  remove(id: number): boolean {
    const member = this.#members.get(id);
    if (!member) return false;
    this.#members.delete(id);
    this.#order.remove(member);
    this.#order.review(member.group);
    this.#store?.removed(member.task);
    // The tasks behind it may have waited only because it did not fit.
    if (this.#settings.hasBudgets) this.#wake?.();
    return true;
  }

  /** Frees the slot of a dequeued task, and the costs that it held with it. */
  release(task: T): void {
    const group = this.#order.find(task.group ?? "");
    if (!group?.account.running) return;
    group.account.running--;
    this.#total.running--;
    if (this.#store?.fallback) this.#store.fallback.running--;
    if (!this.#owner) this.#bills.end(task.id);
    this.#bills.get(task.id)?.release();
    this.#order.review(group);
    this.#store?.released(task);
  }

  /** Receives the function that asks for another `dequeue`. A dispatch calls this. */
  connect(wake: (delay?: number) => void): void {
    this.#wake = wake;
  }

  /**
   * Overrides the given limits for one group, and keeps its other overrides.
   * Budgets are overridden name by name. `undefined` resets the group to the
   * limits of the queue.
   */
  configure(group: string, limits: GroupLimits | undefined): void {
    this.#settings.configure(checkString("group", group), limits);
    this.#order.find(group)?.account.setLimits(this.#settings.of(group));
    this.#changed(group);
  }

  /**
   * For `duration` milliseconds, no task of the group starts or resumes. Pauses
   * that overlap end at the latest end. They do not add up.
   */
  pause(group: string, duration: number): void {
    checkString("group", group);
    const end = clock.now() + checkDelay("duration", duration);
    this.#order.wakeSleepers();
    const paused = this.#order.open(group);
    paused.pausedUntil = Math.max(paused.pausedUntil, end);
    this.#store?.paused(group, end);
    this.#changed(group);
  }

  /**
   * Corrects what the latest start of a task was charged, for the budgets that
   * `cost` names. A refund starts waiting tasks at once. An excess counts from
   * now, even beyond the limit.
   *
   * @returns `false` if the task has not started, if it has ended and its
   * charge has expired, or if the queue has no budgets.
   * @throws {RangeError} If `cost` names an unknown budget.
   */
  setCost(id: number, cost: Record<string, number>): boolean {
    const amounts = checkCost("cost", cost);
    if (this.#settings.hasBudgets) this.#settings.checkNames(amounts);
    else if (!this.#store?.fallback?.meters.length) return false;
    const bill = this.#bills.get(id);
    if (!bill) return false;
    const accounts = [this.#order.open(bill.group).account, this.#total];
    if (this.#store?.fallback) accounts.push(this.#store.fallback);
    for (const account of accounts) account.expire();
    const isOpen = this.#bills.get(id) === bill;
    if (isOpen) {
      for (const account of accounts) {
        bill.correct(account, amounts, this.#store);
      }
      bill.cost = { ...bill.cost, ...amounts };
    }
    this.#changed(bill.group);
    return isOpen;
  }

  /** Returns a snapshot of a group, or `undefined` if the queue has forgotten it. */
  get(group: string): GroupInfo | undefined {
    checkString("group", group);
    const order = this.#order;
    order.wakeSleepers();
    const known = order.find(group);
    if (
      !known && !this.#settings.overridden.has(group) &&
      !order.throttle?.has?.(group)
    ) return undefined;
    return describeGroup(
      known ?? new Group(group, this.#settings.of(group)),
      { order, total: this.#total, store: this.#store },
    );
  }

  /** Yields a snapshot of every group that `get` knows. */
  *groups(): IterableIterator<GroupInfo> {
    const names = new Set([
      ...this.#order.all().map(({ name }) => name),
      ...this.#settings.overridden.keys(),
      ...this.#order.throttle?.groups?.() ?? [],
    ]);
    for (const name of names) {
      const info = this.get(name);
      if (info) yield info;
    }
  }

  #link(store: Store | undefined): StoreLink<T> | undefined {
    if (store === undefined) return undefined;
    const link = storeLinkers.get(store) ??
      refuse("store", "a MemoryStore, RedisStore or DurableObjectStore", store);
    return link({
      order: this.#order,
      total: this.#total,
      length: () => this.length,
      wake: (delay) => this.#wake?.(delay),
      fail: (error) => this.#owner?.failQueued(error),
    });
  }

  #setTotal(total: GroupLimits = {}): void {
    const limits = readLimits(total, NO_LIMITS, "total");
    this.#settings.total = limits;
    this.#total.setLimits(limits);
    this.#totals = [this.#total, this.#store?.fallback]
      .filter((one): one is Account => !!one && one.limits !== NO_LIMITS);
  }

  /** Does for a queue that is used alone what a dispatch checks otherwise. */
  #check(task: T): void {
    checkTask(task, this.#members);
    const group = checkString("task.group", task.group ?? "");
    if (!this.#settings.hasBudgets || task.resuming) return;
    this.#settings.checkFit(group, optional(checkCost, "task.cost", task.cost));
  }

  #dequeue(resumingOnly: boolean): T | undefined {
    const order = this.#order;
    const member = order.judgesLimits
      ? order.next(this.#totals, resumingOnly)
      : this.#store!.next(resumingOnly);
    if (!member) {
      if (this.length && order.wakeAt < Infinity) {
        this.#wake?.(order.wakeAt - clock.now());
      }
      return undefined;
    }
    const { task, group } = member;
    this.#members.delete(task.id);
    order.remove(member);
    order.endTurn(group);
    const bill = this.#charge(member);
    this.#store?.started(member, bill);
    order.review(group);
    return task;
  }

  #charge({ task, group, isStart }: Member<T>): Bill | undefined {
    const bill = this.#settings.hasBudgets ||
        this.#store?.fallback?.meters.length
      ? this.#bills.open(task, group.name, isStart)
      : undefined;
    charge(group.account, isStart, bill);
    charge(this.#total, isStart, bill);
    if (this.#store?.fallback) charge(this.#store.fallback, isStart, bill);
    if (isStart) this.#order.throttle?.started(group.name, task);
    return bill;
  }

  /** Looks again at a group, or at the totals, after a change from outside. */
  #changed(name?: string): void {
    const group = name === undefined ? undefined : this.#order.find(name);
    if (group) this.#order.review(group);
    this.#store?.changed();
    this.#wake?.();
  }
}

function charge(
  account: Account,
  isStart: boolean,
  bill: Bill | undefined,
): void {
  account.running++;
  if (isStart) account.recordStart();
  bill?.chargeTo(account, isStart);
}
