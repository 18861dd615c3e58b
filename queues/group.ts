import { Heap, type HeapNode } from "../internal/heap.ts";
import { Account } from "./account.ts";
import type { Limits } from "./limits.ts";

/** A task that waits in its group. */
export interface Member<T> extends HeapNode {
  readonly task: T;
  readonly group: Group<T>;
  /** The heap of the group that it is in. */
  readonly heap: Heap<Member<T>>;
}

/** The place of a group in a heap other than that of the ready groups. */
export class GroupHeapNode<T> implements HeapNode {
  index = -1;
  readonly group: Group<T>;

  constructor(group: Group<T>) {
    this.group = group;
  }

  get id(): number {
    return this.group.id;
  }
}

/** All that a `GroupQueue` remembers of one group, except its overrides. */
export class Group<T> implements HeapNode {
  /** Its place among the groups that may give out a task. */
  index = -1;
  /** Its turn: when it was last served, or first seen. Of ties, the lower goes. */
  id = 0;
  /** The key under which it is among those groups. */
  key = 0;
  readonly name: string;
  readonly account: Account;
  pausedUntil = 0;
  /** Nothing of it counts any more. It is kept only to be used again. */
  forgotten = true;
  readonly starting: Heap<Member<T>> = new Heap();
  /** Kept apart, as these pass a spent rate. Made for the first of them. */
  resuming: Heap<Member<T>> | undefined;
  /** The task that it would give out now. */
  next: Member<T> | undefined;
  /** Its task that was first in line, but had to wait for a total budget. */
  heldBack: Member<T> | undefined;
  resumingNode: GroupHeapNode<T> | undefined;
  sleepingNode: GroupHeapNode<T> | undefined;

  constructor(name: string, limits: Limits) {
    this.name = name;
    this.account = new Account(limits);
  }

  /** How many of its tasks wait. */
  get length(): number {
    return this.starting.nodes.length + (this.resuming?.nodes.length ?? 0);
  }
}
