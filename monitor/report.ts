import {
  checkFunction,
  checkObject,
  numberCheck,
  optional,
} from "../internal/check.ts";
import { warnUnknownOptions } from "../internal/options.ts";
import {
  LONGEST_TIMER,
  type Timer,
  trySetTimeout,
} from "../internal/timers.ts";
import type { Timeline } from "./timeline.ts";
import type { Tracker } from "./tracker.ts";
import type { Percentiles, ReportOptions, TaskStatus } from "./types.ts";

const MAX_STUCK_NAMED = 10;
const MAX_NAME_LENGTH = 200;

const checkEvery = numberCheck("a number > 0", (value) => value > 0);
const checkEveryTasks = numberCheck(
  "an integer >= 1",
  (value) => value >= 1 && Number.isInteger(value),
);

/**
 * Logs a line for each dispatch, at an interval or after a number of tasks.
 *
 * On Workers the timer cannot be set at module scope, and dies with its request.
 * So the end of a task also writes a report that is overdue.
 */
export class Report {
  readonly #trackers: ReadonlyMap<string, Tracker>;
  readonly #timeline: Timeline;
  readonly #every: number;
  readonly #log: (line: string) => unknown;
  readonly #unsubscribes: (() => void)[] = [];
  #due = Infinity;
  #timer: Timer;
  #timerCount = 0;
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
    warnUnknownOptions("Monitor.report", options, [
      "every",
      "everyTasks",
      "log",
    ]);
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
      tracker.endListeners.add(listener);
      this.#unsubscribes.push(() => tracker.endListeners.delete(listener));
    }
    this.#due = timeline.now() + every;
    this.#setTimer(every);
  }

  stop(): void {
    this.#stopped = true;
    for (const unsubscribe of this.#unsubscribes) unsubscribe();
    this.#setTimer(Infinity);
  }

  #reportAll(now: number): void {
    this.#due = now + this.#every;
    this.#setTimer(this.#every);
    for (const [name, tracker] of this.#trackers) this.#write(name, tracker);
  }

  /**
   * Replaces the timer with one that does not keep the program alive. It does
   * not ask the clock whether it is due, since that may be frozen or set back.
   */
  #setTimer(delay: number): void {
    if (this.#timer !== undefined) clearTimeout(this.#timer);
    const count = ++this.#timerCount;
    this.#timer = delay === Infinity ? undefined : trySetTimeout(() => {
      // On Workers, one request cannot clear the timer of another.
      if (count !== this.#timerCount) return;
      if (delay > LONGEST_TIMER) this.#setTimer(delay - LONGEST_TIMER);
      else this.#reportAll(this.#timeline.now());
    }, Math.min(Math.ceil(delay), LONGEST_TIMER));
    (this.#timer as { unref?: () => void } | undefined)?.unref?.();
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

/** Describes a dispatch in one line. Most counts are left out while they are 0. */
function reportLine(name: string, tracker: Tracker): string {
  const now = tracker.snapshot();
  const parts = [
    now.closed && "closed",
    !now.started && "stopped",
    `running ${now.running}/${now.maxGo}`,
    `waiting ${now.length}`,
    now.suspended && `suspended ${now.suspended}`,
    `${Number(now.throughput.toFixed(1))} tasks/s`,
    `succeeded ${now.succeeded}`,
    `failed ${now.failed}`,
    now.cancelled && `cancelled ${now.cancelled}`,
    now.retried && `retried ${now.retried}`,
    now.abandoned && `abandoned ${now.abandoned}`,
    now.wait && `wait ${percentiles(now.wait)}`,
    now.run && `run ${percentiles(now.run)}`,
  ];
  if (now.stuckCount) {
    const named = now.stuck.slice(0, MAX_STUCK_NAMED)
      .map((id) => stuckTask(tracker.status(id)!));
    const more = now.stuckCount - named.length;
    if (more) named.push(`and ${more} more`);
    parts.push(`stuck ${now.stuckCount}: ${named.join("; ")}`);
  }
  const title = /^[\w./-]+$/.test(name) ? name : quote(name);
  return `${title}: ${parts.filter(Boolean).join(", ")}`;
}

function stuckTask({ id, name, runTime = 0 }: TaskStatus): string {
  const label = name === undefined ? "" : ` ${quote(name)}`;
  return `#${id}${label} for ${duration(runTime)}`;
}

function percentiles({ p50, p99 }: Percentiles): string {
  return `p50 ${duration(p50)} p99 ${duration(p99)}`;
}

function duration(time: number): string {
  return time < 1000
    ? `${Math.round(time)}ms`
    : `${Number((time / 1000).toFixed(1))}s`;
}

/** Quotes a name, so that it can neither end the line nor steer a terminal. */
function quote(name: string): string {
  const short = name.length > MAX_NAME_LENGTH
    ? `${name.slice(0, MAX_NAME_LENGTH)}…`
    : name;
  return JSON.stringify(short).replace(
    /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
