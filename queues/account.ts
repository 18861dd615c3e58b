import { clock } from "../internal/clock.ts";
import { RateWindow } from "../internal/rate_window.ts";
import { fits } from "../internal/sum.ts";
import { amountOf, type Cost, type Limits, NO_LIMITS } from "./limits.ts";
import { Meter } from "./meter.ts";

const NO_METERS: readonly Meter[] = [];

/**
 * What one group has spent in this process, or all groups together, and whether
 * its limits have room for more. It knows nothing of the tasks that wait.
 */
export class Account {
  /** How many tasks hold a slot. */
  running = 0;
  #limits = NO_LIMITS;
  /** Made for the first rate. */
  #window: RateWindow | undefined;
  /** The time of the last start, while the rate counts it. */
  #lastStart: number | undefined;
  /** One for each budget, in their order, and then those of lifted budgets. */
  #meters = NO_METERS;

  constructor(limits: Limits) {
    this.setLimits(limits);
  }

  get limits(): Limits {
    return this.#limits;
  }

  get meters(): readonly Meter[] {
    return this.#meters;
  }

  /** Changes the limits. What was spent still counts. */
  setLimits(limits: Limits): void {
    if (limits.rate !== this.#limits.rate) {
      (this.#window ??= new RateWindow()).rate = limits.rate;
    }
    this.#limits = limits;
    if (!limits.budgets.length) return;
    this.expire();
    const old = this.#meters;
    const meters = limits.budgets.map(({ name, interval }) => {
      // A budget that gains or loses its interval counts something else.
      const meter = old.find((one) =>
        one.name === name && !one.interval === !interval
      ) ?? new Meter(name);
      meter.interval = interval ?? 0;
      return meter;
    });
    const lifted = old.filter((one) => one.inUse && !meters.includes(one));
    this.#meters = [...meters, ...lifted];
  }

  /** Counts a new start against the rate. */
  recordStart(): void {
    if (!this.#limits.rate) return;
    this.#window!.record();
    this.#lastStart = clock.now();
  }

  /** Whether the budgets that have no interval can hold a cost now. */
  canHold(cost: Cost): boolean {
    const { budgets } = this.#limits;
    for (let index = 0; index < budgets.length; index++) {
      const { name, limit, interval } = budgets[index]!;
      const { spent } = this.#meters[index]!;
      if (!interval && !fits(spent, amountOf(cost, name), limit)) return false;
    }
    return true;
  }

  /** When the rate has room for a start, or 0 if it has now. */
  rateBlockedUntil(): number {
    return this.#limits.rate ? this.#window!.blockedUntil() : 0;
  }

  /** When to ask again, or 0 if the rate and the windows have room for a start. */
  blockedUntil(cost: Cost): number {
    const { budgets } = this.#limits;
    let until = this.rateBlockedUntil();
    for (let index = 0; index < budgets.length; index++) {
      const { name, limit, interval } = budgets[index]!;
      if (!interval) continue;
      const meter = this.#meters[index]!;
      const amount = amountOf(cost, name);
      // Only a budget that looks full is worth reading the clock for.
      if (fits(meter.spent, amount, limit)) continue;
      meter.expire(clock.now());
      until = Math.max(until, meter.blockedUntil(amount, limit));
    }
    return until;
  }

  /** Drops the starts and the charges that have left their windows. */
  expire(): void {
    const now = clock.now();
    // A rate that is lifted for a moment forgets nothing.
    if (this.#limits.rate && this.#rateExpiry <= now) {
      this.#lastStart = undefined;
    }
    for (const meter of this.#meters) meter.expire(now);
  }

  /** When `expire` will have dropped all starts and charges, or 0 if it has. */
  get expiry(): number {
    let expiry = this.#rateExpiry;
    for (const meter of this.#meters) expiry = Math.max(expiry, meter.expiry);
    return expiry;
  }

  get #rateExpiry(): number {
    const { rate } = this.#limits;
    const start = this.#lastStart;
    return rate && start !== undefined ? start + rate.interval : 0;
  }

  /** What is spent of each budget, without the noise of binary fractions. */
  spent(): Record<string, number> {
    this.expire();
    return Object.fromEntries(this.#limits.budgets.map(({ name }, index) => {
      const spent = Math.max(0, this.#meters[index]!.spent);
      return [name, Number.isInteger(spent) ? spent : +spent.toPrecision(13)];
    }));
  }
}
