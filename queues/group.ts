import { Heap, type HeapNode } from "../internal/heap.ts";
import { RateWindow } from "../internal/rate_window.ts";

/** A task in its group. */
export interface Member<T> extends HeapNode {
  readonly task: T;
  readonly group: Group<T>;
  /** The heap of the group that it is in. */
  readonly heap: Heap<Member<T>>;
}

/** The place of a group in one of the heaps of a `GroupQueue`. */
export class Seat<T> implements HeapNode {
  index = -1;
  readonly group: Group<T>;

  constructor(group: Group<T>) {
    this.group = group;
  }

  get id(): number {
    return this.group.turn;
  }
}

/** All that a `GroupQueue` remembers of one group, except its overrides. */
export class Group<T> {
  readonly name: string;
  maxGo = Infinity;
  running = 0;
  pausedUntil = 0;
  /** The time of the last start that its rate counted. */
  lastStart = -Infinity;
  /** When it was last served, or first seen. Of tied groups the lower goes. */
  turn: number;
  readonly window: RateWindow = new RateWindow();
  readonly starting: Heap<Member<T>> = new Heap();
  /** Kept apart, as these pass a spent rate. Made for the first of them. */
  resuming: Heap<Member<T>> | undefined;
  /** The task that it would give out now. */
  next: Member<T> | undefined;
  readonly readySeat: Seat<T> = new Seat(this);
  readonly resumingSeat: Seat<T> = new Seat(this);
  readonly sleepingSeat: Seat<T> = new Seat(this);

  constructor(name: string, turn: number) {
    this.name = name;
    this.turn = turn;
  }
}
