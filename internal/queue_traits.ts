import type { Queued } from "../queues/queue.ts";
import type { RequestHold } from "./host.ts";

/** The dispatch that has taken a queue, as that queue sees it. */
export interface QueueOwner {
  /** Fails every task that is in the queue. */
  failQueued(error: unknown): void;
}

/**
 * Limits that a layer lays over those of a `GroupQueue`. They hold for this
 * process alone, and leave what the user configured as it is.
 */
export interface GroupThrottle {
  /** The concurrency in force for a group, given the user's own limit. */
  maxGo(group: string, configured: number): number;
  /** The rate at which it spaces a group's starts, if it does, for display. */
  rate(group: string): { limit: number; interval: number } | undefined;
  /**
   * The time on the clock at which a group's next task may start: 0 if it may
   * now, and `Infinity` if only a release or a refresh can change that. For a
   * group that is full, it is when to ask for `maxGo` again.
   */
  blockedUntil(group: string, task: Queued): number;
  /** Learns that the queue gives out a task that is a new start. */
  started(group: string, task: Queued): void;
  /** The groups that it remembers, which the queue lists even when idle. */
  groups?(): Iterable<string>;
  /** Whether `groups` has this one. */
  has?(group: string): boolean;
}

/** What a built-in queue tells a dispatch and the layers, beyond its contract. */
export interface QueueTraits {
  /** Keys make no difference to its order. */
  readonly ignoresKeys?: boolean;
  /** It has no budgets, so a task's `cost` has no effect. */
  readonly ignoresCost?: boolean;
  /** Like `dequeue`, among the resuming tasks alone. */
  readonly dequeueResuming?: () => unknown;
  /** Called once, by the dispatch that takes the queue. */
  readonly attach?: (owner: QueueOwner) => void;
  /** Called in a task's own context, which on Workers is its request. */
  readonly prepare?: (task: Queued, hold: RequestHold | undefined) => void;
  /**
   * Called once for each task as it is accepted, before any delay. What it
   * throws fails the task. The queue checks no cost at `enqueue` after that.
   */
  readonly accept?: (task: Queued) => void;
  /** Called once for each task as it ends, whether or not it holds a slot. */
  readonly end?: (task: Queued) => void;
  /**
   * Called after each round of picks. `slots` is how many more tasks the
   * dispatch could run now, and `starts` how many of those its rate allows.
   */
  readonly afterPick?: (slots: number, starts: number) => void;
  /** Sets the throttle. Call the result when a group's answers have changed. */
  readonly setThrottle?: (throttle: GroupThrottle) => (group: string) => void;
}

/** The traits of each queue that has any. */
export const queueTraits: WeakMap<object, QueueTraits> = new WeakMap();
