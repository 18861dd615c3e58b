import { clock } from "../internal/clock.ts";
import { Heap, type HeapNode } from "../internal/heap.ts";
import {
  LONGEST_TIMER,
  type Timer,
  trySetTimeout,
} from "../internal/timers.ts";

/** Something to do at a set time. */
export interface Alarm extends HeapNode {
  readonly action: () => void;
}

/**
 * How long a timer is left alone. After that it is set again at the next touch,
 * since timers stand still while a laptop sleeps, and the clock goes on.
 */
const TRUSTED_FOR = 100;

/**
 * All the delays, timeouts and rate waits of a dispatch, on one timer.
 *
 * The due times are the truth, and the timer is only a reminder to look at
 * them. So it may fire early, twice, or (on Workers) never.
 */
export class Alarms {
  readonly #heap = new Heap<Alarm>();
  readonly #afterDue: () => void;
  /** The times that {@linkcode Alarms.wakeAt} was asked for. */
  readonly #wakeTimes = new Set<number>();
  #count = 0;
  #timer: Timer;
  #timerDue = Infinity;
  #setAt = 0;
  #timerFunction: unknown;
  /** When the last timer that fired had been set. */
  #lastSetAt: number | undefined;

  constructor(afterDue: () => void) {
    this.#afterDue = afterDue;
  }

  /** Does `action` after `delay`, which may be `Infinity`. */
  set(delay: number, action: () => void): Alarm | undefined {
    if (delay === Infinity) return undefined;
    return this.#add(clock.now() + delay, action);
  }

  /** Fires at `time`, with nothing to do but `afterDue`. */
  wakeAt(time: number): void {
    if (time === Infinity || this.#wakeTimes.has(time)) return;
    this.#wakeTimes.add(time);
    this.#add(time, () => this.#wakeTimes.delete(time));
  }

  cancel(alarm: Alarm | undefined): void {
    if (!alarm) return;
    this.#heap.delete(alarm);
    if (!this.#heap.first) this.disarm();
  }

  /** Makes sure of a timer for the earliest alarm. */
  arm(): void {
    if (!this.#heap.first) return;
    const now = clock.now();
    if (
      this.#heap.firstKey >= this.#timerDue &&
      Math.min(now, this.#timerDue) - this.#setAt < TRUSTED_FOR
    ) return;
    this.disarm();
    this.#setAt = now;
    const due = Math.min(this.#heap.firstKey, now + LONGEST_TIMER);
    this.#timerDue = due;
    this.#timer = trySetTimeout(() => {
      clock.reached(due, this.#lastSetAt);
      this.#lastSetAt = now;
      this.#runDue();
    }, Math.max(0, Math.ceil(due - now)));
  }

  /** Gives up the timer, and keeps the alarms for the next `arm`. */
  disarm(): void {
    if (this.#timer) clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#timerDue = Infinity;
  }

  /** Says whether the present timer keeps the process alive. */
  keepProcessAlive(keep: boolean): void {
    // Hosts that have no process to keep alive have no such methods.
    Object(this.#timer)[keep ? "ref" : "unref"]?.();
  }

  /** Replaces a timer that may be dead, if an alarm is due within `soon`. */
  revive(soon: number): void {
    const due = Math.min(this.#heap.firstKey, this.#timerDue);
    if (due < clock.now() + soon) this.#runDue();
  }

  #add(time: number, action: () => void): Alarm {
    const alarm = { action, id: this.#count++, index: -1 };
    this.#heap.set(alarm, time);
    // Fake timers take their timers with them when they are uninstalled.
    if (this.#timerFunction !== setTimeout) this.disarm();
    this.#timerFunction = setTimeout;
    this.arm();
    return alarm;
  }

  #runDue(): void {
    const heap = this.#heap;
    const now = clock.now();
    // Alarms that the actions add are left to the one `arm` below.
    this.#timerDue = -Infinity;
    for (let alarm; (alarm = heap.first) && heap.firstKey <= now;) {
      heap.delete(alarm);
      alarm.action();
    }
    this.disarm();
    this.arm();
    this.#afterDue();
  }
}
