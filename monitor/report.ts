import {
  checkFunction,
  checkObject,
  numberCheck,
  optional,
} from "../internal/check.ts";
import { reportLine } from "./report_line.ts";
import type { Timeline } from "./timeline.ts";
import type { Tracker } from "./tracker.ts";
import type { ReportOptions } from "./types.ts";

/** Most hosts fire a longer timer at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

const checkEvery = numberCheck("a number > 0", (value) => value > 0);
const checkEveryTasks = numberCheck(
  "an integer >= 1",
  (value) => value >= 1 && Number.isInteger(value),
);

/**
 * Logs a line for each dispatch, by the clock or by the count of endings.
 *
 * The timer is only a reminder. On Workers it cannot be set at module scope and
 * dies with its request, so an ending also gives a report that is overdue.
 */
export class Report {
  readonly #trackers: ReadonlyMap<string, Tracker>;
  readonly #timeline: Timeline;
  readonly #every: number;
  readonly #log: (line: string) => unknown;
  readonly #unsubscribes: (() => void)[] = [];
  #due = Infinity;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #stopped = false;

  constructor(
    trackers: ReadonlyMap<string, Tracker>,
    timeline: Timeline,
    options: ReportOptions,
  ) {
    const {
      everyTasks,
      every = everyTasks === undefined ? 10_000 : Infinity,
      log = (line: string) => console.log(line),
    } = checkObject("options", options);
    optional(checkEveryTasks, "everyTasks", everyTasks);
    this.#every = checkEvery("every", every);
    this.#log = checkFunction("log", log);
    this.#trackers = trackers;
    this.#timeline = timeline;

    for (const [name, tracker] of trackers) {
      let ended = 0;
      const listener = (now: number) => {
        const counted = ++ended === everyTasks;
        if (counted) ended = 0;
        if (now >= this.#due) this.#reportAll(now);
        else if (counted) this.#write(name, tracker);
      };
      tracker.afterEnding.add(listener);
      this.#unsubscribes.push(() => tracker.afterEnding.delete(listener));
    }
    this.#due = timeline.now() + every;
    this.#remind(every);
  }

  stop(): void {
    this.#stopped = true;
    for (const unsubscribe of this.#unsubscribes) unsubscribe();
    this.#remind(Infinity);
  }

  #reportAll(now: number): void {
    this.#due = now + this.#every;
    this.#remind(this.#every);
    for (const [name, tracker] of this.#trackers) this.#write(name, tracker);
  }

  /** Replaces the timer with one that does not keep the program alive. */
  #remind(delay: number): void {
    try {
      if (this.#timer !== undefined) clearTimeout(this.#timer);
      this.#timer = undefined;
      if (delay === Infinity) return;
      this.#timer = setTimeout(() => {
        const now = this.#timeline.now();
        if (now >= this.#due) this.#reportAll(now);
        else this.#remind(this.#due - now);
      }, Math.min(Math.ceil(delay), LONGEST_TIMER));
      (this.#timer as { unref?: () => void }).unref?.();
    } catch {
      // Module scope on Workers.
    }
  }

  /** A `log` that throws or rejects must harm neither a task nor the program. */
  async #write(name: string, tracker: Tracker): Promise<void> {
    if (this.#stopped) return;
    const log = this.#log;
    try {
      await log(reportLine(name, tracker));
    } catch (error) {
      console.error(error);
    }
  }
}
