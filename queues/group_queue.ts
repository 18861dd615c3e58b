import {
  checkCost,
  checkDelay,
  checkKey,
  checkString,
  optional,
} from "../internal/check.ts";
import { clock } from "../internal/clock.ts";
import { Heap } from "../internal/heap.ts";
import { IdTable } from "../internal/id_table.ts";
import { type QueueOwner, queueTraits } from "../internal/queue_traits.ts";
import type { Rate } from "../internal/rate_window.ts";
import { Account } from "./account.ts";
import { Bills } from "./bill.ts";
import { checkTask } from "./check_task.ts";
import type { Member } from "./group.ts";
import { GroupOrder } from "./group_order.ts";
import { GroupSettings } from "./group_settings.ts";
import {
  describeLimits,
  type GroupLimits,
  NO_LIMITS,
  readLimits,
} from "./limits.ts";
import type { Queue, Queued } from "./queue.ts";

/** The options of a `GroupQueue`. Its own limits hold for each group. */
export interface GroupQueueOptions extends GroupLimits {
  /** Limits for all groups together. Default: none. */
  total?: GroupLimits | undefined;
}

/** A snapshot of one group, with the tasks of this process. */
export interface GroupInfo {
  /** The group's name. */
  group: string;
  /** How many of its tasks are in the queue. */
  length: number;
  /** How many of its tasks hold a slot. */
  running: number;
  /** The concurrency limit that is now in force. */
  maxGo: number;
  /** The rate limit that is now in force, if there is one. */
  rate?: Rate | undefined;
  /** How much of each of its budgets is in use. */
  spent: Record<string, number>;
  /**
   * Why its next task cannot start: `"maxGo"`, `"rate"`, `"budget"`, `"pause"`,
   * `"total"` or `"store"`. Later releases may add more reasons.
   */
  waitingFor?: string | undefined;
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
  /** The dispatch, which checks each cost and tells when a task ends. */
  #owner: QueueOwner | undefined;
  #wake: ((delay?: number) => void) | undefined;

  /** Makes an empty queue. */
  constructor(options: GroupQueueOptions = {}) {
    const defaults = readLimits(options, NO_LIMITS, undefined, ["total"]);
    const settings = this.#settings = new GroupSettings(defaults, NO_LIMITS);
    const order = this.#order = new GroupOrder<T>(
      (group) => settings.of(group),
      this.#bills,
    );
    this.total = options.total;
    queueTraits.set(this, {
      get ignoresCost() {
        return !settings.hasBudgets;
      },
      attach: (owner) => this.#owner = owner,
      accept(task) {
        if (settings.hasBudgets) settings.checkFit(task.group ?? "", task.cost);
      },
      end: (task) => this.#bills.end(task.id),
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
   * was spent recently still counts.
   */
  get total(): GroupLimits {
    return describeLimits(this.#settings.total);
  }

  set total(total: GroupLimits | undefined) {
    const limits = readLimits(
      total === undefined ? {} : total,
      NO_LIMITS,
      "total",
    );
    this.#settings.total = limits;
    this.#total.setLimits(limits);
    this.#totals = limits === NO_LIMITS ? [] : [this.#total];
    this.#changed();
  }

  /**
   * Adds a task to its group.
   *
   * @throws {RangeError} If its cost can never fit, or names an unknown budget.
   */
  enqueue(task: T): void {
    if (!this.#owner) this.#check(task);
    const order = this.#order;
    const group = order.open(task.group ?? "");
    // With its old turn, it could pass a task that is about to need a total budget.
    if (this.#total.meters.length && !group.length) order.endTurn(group);
    const heap = task.resuming ? group.resuming ??= new Heap() : group.starting;
    const member = { task, group, heap, id: task.id, index: -1 };
    this.#members.add(task.id, member);
    heap.set(member, task.key);
    order.review(group);
  }

  /** Takes out the next task, which counts as running until it is released. */
  dequeue(): T | undefined {
    return this.#dequeue(false);
  }

  /** Sets `task.key` and reorders. Returns whether the task was in the queue. */
  setKey(id: number, key: number): boolean {
    checkKey("key", key);
    const member = this.#members.get(id);
    if (!member) return false;
    member.task.key = key;
    member.heap.set(member, key);
    this.#order.review(member.group);
    return true;
  }

  /** Takes a task out before its turn. Returns whether it was in the queue. */
  remove(id: number): boolean {
    const member = this.#members.get(id);
    if (!member) return false;
    this.#members.delete(id);
    this.#order.remove(member);
    this.#order.review(member.group);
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
    if (!this.#owner) this.#bills.end(task.id);
    this.#bills.get(task.id)?.release();
    this.#order.review(group);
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
   * Starts no task of a group for `duration` milliseconds. Pauses that overlap
   * end at the latest end: they do not add up.
   */
  pause(group: string, duration: number): void {
    checkString("group", group);
    const end = clock.now() + checkDelay("duration", duration);
    this.#order.wakeSleepers();
    const paused = this.#order.open(group);
    paused.pausedUntil = Math.max(paused.pausedUntil, end);
    this.#changed(group);
  }

  /**
   * Corrects what the latest start of a task was charged, for the budgets that
   * `cost` names. A refund starts waiting tasks at once. An excess counts from
   * now, even beyond the limit.
   *
   * @returns `false` if the task has not started, or if it has ended and its
   * charge has expired.
   * @throws {RangeError} If `cost` names an unknown budget.
   */
  setCost(id: number, cost: Record<string, number>): boolean {
    const amounts = checkCost("cost", cost);
    if (this.#settings.hasBudgets) this.#settings.checkNames(amounts);
    const bill = this.#bills.get(id);
    if (!bill) return false;
    const accounts = [this.#order.open(bill.group).account, this.#total];
    for (const account of accounts) account.expire();
    const isOpen = this.#bills.get(id) === bill;
    if (isOpen) {
      for (const account of accounts) bill.correct(account, amounts, undefined);
      bill.cost = { ...bill.cost, ...amounts };
    }
    this.#changed(bill.group);
    return isOpen;
  }

  /** Returns a snapshot of a group, or `undefined` if nothing is known of it. */
  get(group: string): GroupInfo | undefined {
    checkString("group", group);
    const order = this.#order;
    order.wakeSleepers();
    const known = order.find(group);
    if (
      !known && !this.#settings.overridden.has(group) &&
      !order.throttle?.has?.(group)
    ) return undefined;
    const account = known?.account ?? new Account(this.#settings.of(group));
    const info: GroupInfo = {
      group,
      length: known?.length ?? 0,
      running: account.running,
      maxGo: order.maxGoOf(group, account.limits),
      spent: account.spent(),
    };
    const rate = slower(account.limits.rate, order.throttle?.rate(group));
    if (rate) info.rate = rate;
    const waitingFor = known && order.obstacle(known, this.#totals);
    if (waitingFor) info.waitingFor = waitingFor;
    return info;
  }

  /** Yields a snapshot of each group of which anything is known. */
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

  /** Does for a queue that is used alone what a dispatch checks otherwise. */
  #check(task: T): void {
    checkTask(task, this.#members);
    const group = checkString("task.group", task.group ?? "");
    if (!this.#settings.hasBudgets || task.resuming) return;
    this.#settings.checkFit(group, optional(checkCost, "task.cost", task.cost));
  }

  #dequeue(resumingOnly: boolean): T | undefined {
    const order = this.#order;
    const member = order.next(this.#totals, resumingOnly);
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
    this.#charge(member);
    order.review(group);
    return task;
  }

  #charge({ task, group, heap }: Member<T>): void {
    const { account, name } = group;
    const total = this.#total;
    const isStart = heap === group.starting;
    account.running++;
    total.running++;
    if (isStart) {
      account.recordStart();
      total.recordStart();
      this.#order.throttle?.started(name, task);
    }
    if (!this.#settings.hasBudgets) return;
    const bill = this.#bills.open(task, name, isStart);
    bill.chargeTo(account, isStart);
    bill.chargeTo(total, isStart);
  }

  /** Looks again at a group, or at the totals, after a change from outside. */
  #changed(name?: string): void {
    const group = name === undefined ? undefined : this.#order.find(name);
    if (group) this.#order.review(group);
    this.#wake?.();
  }
}

function slower(a: Rate | undefined, b: Rate | undefined): Rate | undefined {
  if (!a || !b) return a ?? b;
  return b.limit / b.interval < a.limit / a.interval ? b : a;
}
