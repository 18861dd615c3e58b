import type { HeapNode } from "../internal/heap.ts";
import { type SortedNode, SortedSet } from "../internal/sorted_set.ts";
import { Account } from "./account.ts";
import type { Limits } from "./limits.ts";
import type { Queued } from "./queue.ts";

/** A task that waits in its group. A million may wait, so it stores little. */
export class Member<T extends Queued> implements SortedNode<Member<T>> {
  // `declare` spares each field a first write of `undefined`.
  declare readonly task: T;
  declare readonly lane: Lane<T>;
  index = -1;
  older: Member<T> | undefined;
  newer: Member<T> | undefined;

  constructor(task: T, lane: Lane<T>) {
    this.task = task;
    this.lane = lane;
  }

  get id(): number {
    return this.task.id;
  }

  get key(): number {
    return this.task.key;
  }

  get group(): Group<T> {
    return this.lane.group;
  }

  /** Whether it is a new start, and not a return from `waitFor`. */
  get isStart(): boolean {
    return this.lane === this.lane.group.starting;
  }
}

/** The tasks of one group that wait to start, or those that wait to resume. */
export class Lane<T extends Queued> extends SortedSet<Member<T>> {
  readonly group: Group<T>;

  constructor(group: Group<T>) {
    super();
    this.group = group;
  }
}

/** The place of a group in a heap. */
export class GroupHeapNode<T extends Queued> implements HeapNode {
  index = -1;
  /** The key under which it is in the heap. */
  key = 0;
  readonly group: Group<T>;

  constructor(group: Group<T>) {
    this.group = group;
  }

  get id(): number {
    return this.group.turn;
  }
}

/** All that a `GroupQueue` remembers of one group, except its overrides. */
export class Group<T extends Queued> implements SortedNode<Group<T>> {
  readonly name: string;
  readonly account: Account;
  readonly starting: Lane<T> = new Lane(this);
  /** Kept apart, as these pass a spent rate. Made for the first of them. */
  resuming: Lane<T> | undefined;
  /** When it was last served, or first seen. Among equal keys, the lower goes. */
  turn = 0;
  pausedUntil = 0;
  /** Nothing of it counts any more. It is kept only to be used again. */
  forgotten = true;

  /** The task that it would give out now. With one, it is a ready group. */
  next: Member<T> | undefined;
  // Its place among the ready groups: the key of `next`, and then a turn.
  key = 0;
  id = 0;
  index = -1;
  older: Group<T> | undefined;
  newer: Group<T> | undefined;

  resumingNode: GroupHeapNode<T> | undefined;
  sleepingNode: GroupHeapNode<T> | undefined;

  constructor(name: string, limits: Limits) {
    this.name = name;
    this.account = new Account(limits);
  }

  /** How many of its tasks wait. */
  get length(): number {
    return this.starting.size + (this.resuming?.size ?? 0);
  }
}
