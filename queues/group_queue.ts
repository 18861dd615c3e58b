import {
  checkCount,
  checkDelay,
  checkKey,
  checkObject,
  checkString,
  optional,
} from "../internal/check.ts";
import { clock } from "../internal/clock.ts";
import { Heap } from "../internal/heap.ts";
import { IdTable } from "../internal/id_table.ts";
import { queueTraits } from "../internal/queue_traits.ts";
import { checkRate, type Rate } from "../internal/rate_window.ts";
import { checkTask } from "./check_task.ts";
import { Group, type Member, type Seat } from "./group.ts";
import type { Queue, Queued } from "./queue.ts";

/** The limits of one group. */
export interface GroupLimits {
  /** How many of its tasks may hold a slot at once. Default: `Infinity`. */
  maxGo?: number | undefined;
  /** How often its tasks may start. Default: no limit. */
  rate?: Rate | undefined;
}

function readLimits(limits: GroupLimits, base: GroupLimits = {}): GroupLimits {
  const { maxGo, rate } = checkObject("limits", limits);
  return {
    maxGo: optional(checkCount, "maxGo", maxGo) ?? base.maxGo,
    rate: optional(checkRate, "rate", rate) ?? base.rate,
  };
}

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
 * Gives each group, such as a host or a tenant, limits of its own.
 *
 * The next task is the one with the lowest key among the groups that may start
 * one, and groups that tie take turns. A group that is full, paused or at its
 * rate blocks no other. Tasks with no group are in the group `""`. Every
 * operation is O(log n), however many groups there are.
 *
 * @example
 * ```ts
 * import { Dispatch, GroupQueue } from "@maxgo/dispatch";
 *
 * const hosts = new GroupQueue({ maxGo: 2, rate: { limit: 5, interval: 1000 } });
 * hosts.configure("fragile.example", { maxGo: 1 });
 *
 * const crawl = new Dispatch({ maxGo: 32, queue: hosts });
 * await crawl.run(() => "a page", { group: "fragile.example" });
 * ```
 */
export class GroupQueue<T extends Queued = Queued> implements Queue<T> {
  readonly #limits: GroupLimits;
  readonly #overrides = new Map<string, GroupLimits>();
  readonly #groups = new Map<string, Group<T>>();
  readonly #members = new IdTable<Member<T>>();
  /** The groups that may give out a task, by the key of that task. */
  readonly #ready = new Heap<Seat<T>>();
  /** The groups that may give out a resuming task, likewise. */
  readonly #resuming = new Heap<Seat<T>>();
  /** The groups that time will free, or make fit to forget, by that time. */
  readonly #sleeping = new Heap<Seat<T>>();
  #turns = 0;
  #wake: ((delay?: number) => void) | undefined;

  /** Makes an empty queue, in which `limits` hold for each group. */
  constructor(limits: GroupLimits = {}) {
    this.#limits = readLimits(limits);
    queueTraits.set(this, { dequeueResuming: () => this.#dequeue(true) });
  }

  /** How many tasks it holds, in all groups. */
  get length(): number {
    return this.#members.size;
  }

  /** Adds a task to its group. */
  enqueue(task: T): void {
    checkTask(task, this.#members);
    const group = this.#group(checkString("task.group", task.group ?? ""));
    const heap = task.resuming ? group.resuming ??= new Heap() : group.starting;
    const member = { task, group, heap, id: task.id, index: -1 };
    this.#members.add(task.id, member);
    heap.set(member, task.key);
    this.#review(group);
  }

  /** Takes out the next task, which fills a place in its group until released. */
  dequeue(): T | undefined {
    return this.#dequeue(false);
  }

  /** Sets `task.key` and reorders, and tells whether the task was there. */
  setKey(id: number, key: number): boolean {
    checkKey("key", key);
    const member = this.#members.get(id);
    if (!member) return false;
    member.task.key = key;
    member.heap.set(member, key);
    this.#review(member.group);
    return true;
  }

  /** Takes a task out before its turn, and tells whether it was there. */
  remove(id: number): boolean {
    const member = this.#members.get(id);
    if (member) this.#take(member);
    return member !== undefined;
  }

  /** Frees the place that a dequeued task filled in its group. */
  release(task: T): void {
    const group = this.#groups.get(task.group ?? "");
    if (!group?.running) return;
    group.running--;
    this.#review(group);
  }

  /** Receives the means to ask for another `dequeue`. A dispatch calls this. */
  connect(wake: (delay?: number) => void): void {
    this.#wake = wake;
  }

  /**
   * Overrides the given limits for one group, and keeps its other overrides.
   * `undefined` resets the group to the limits of the queue.
   */
  configure(group: string, limits: GroupLimits | undefined): void {
    checkString("group", group);
    if (limits === undefined) this.#overrides.delete(group);
    else {
      const base = this.#overrides.get(group) ?? this.#limits;
      this.#overrides.set(group, readLimits(limits, base));
    }
    const known = this.#groups.get(group);
    if (!known) return;
    this.#applyLimits(known);
    this.#review(known);
    this.#wake?.();
  }

  /**
   * Gives out no task of a group for `duration` milliseconds. Pauses that
   * overlap end at the latest end: they do not add up.
   */
  pause(group: string, duration: number): void {
    checkString("group", group);
    const end = clock.now() + checkDelay("duration", duration);
    this.#wakeSleepers();
    const paused = this.#group(group);
    paused.pausedUntil = Math.max(paused.pausedUntil, end);
    this.#review(paused);
    this.#wake?.();
  }

  #dequeue(resumingOnly: boolean): T | undefined {
    this.#wakeSleepers();
    const group = (resumingOnly ? this.#resuming : this.#ready).first?.group;
    if (!group) {
      if (this.length && this.#sleeping.first) {
        this.#wake?.(this.#sleeping.firstKey - clock.now());
      }
      return undefined;
    }
    const member = (resumingOnly ? group.resuming!.first : group.next)!;
    group.running++;
    group.turn = ++this.#turns;
    if (member.heap === group.starting && group.window.rate) {
      group.window.record();
      group.lastStart = clock.now();
    }
    this.#take(member);
    return member.task;
  }

  #take(member: Member<T>): void {
    this.#members.delete(member.id);
    member.heap.delete(member);
    this.#review(member.group);
  }

  #group(name: string): Group<T> {
    let group = this.#groups.get(name);
    if (!group) {
      group = new Group(name, ++this.#turns);
      this.#applyLimits(group);
      this.#groups.set(name, group);
    }
    return group;
  }

  #applyLimits(group: Group<T>): void {
    const { maxGo, rate } = this.#overrides.get(group.name) ?? this.#limits;
    group.maxGo = maxGo ?? Infinity;
    if (rate !== group.window.rate) group.window.rate = rate;
  }

  #wakeSleepers(): void {
    const sleeping = this.#sleeping;
    while (sleeping.first && sleeping.firstKey <= clock.now()) {
      this.#review(sleeping.first.group);
    }
  }

  /** Seats a group in the heaps where it now belongs, or forgets it. */
  #review(group: Group<T>): void {
    if (group.pausedUntil && group.pausedUntil <= clock.now()) {
      group.pausedUntil = 0;
    }
    const starting = group.starting.first;
    const resuming = group.resuming?.first;
    const hasRoom = !group.pausedUntil && group.running < group.maxGo;
    const blockedUntil = hasRoom && starting ? group.window.blockedUntil() : 0;
    group.next = hasRoom
      ? earlier(blockedUntil ? undefined : starting, resuming)
      : undefined;

    let sleepUntil = group.pausedUntil || blockedUntil;
    if (!sleepUntil && !starting && !resuming && !group.running) {
      const expiry = group.lastStart + (group.window.rate?.interval ?? 0);
      if (expiry > 0 && expiry > clock.now()) sleepUntil = expiry;
      else this.#groups.delete(group.name);
    }

    const resumingKey = hasRoom ? resuming?.task.key : undefined;
    seat(this.#ready, group.readySeat, group.next?.task.key);
    seat(this.#resuming, group.resumingSeat, resumingKey);
    seat(this.#sleeping, group.sleepingSeat, sleepUntil || undefined);
  }
}

/** Puts a seat in a heap under a key, or takes it out if there is no key. */
function seat<T>(
  heap: Heap<Seat<T>>,
  place: Seat<T>,
  key: number | undefined,
): void {
  if (key === undefined) heap.delete(place);
  else heap.set(place, key);
}
