import { refuse } from "../internal/check.ts";
import {
  amountOf,
  type Cost,
  type GroupLimits,
  type Limits,
  readLimits,
} from "./limits.ts";

/** The limits that the user has set: of each group, and of all together. */
export class GroupSettings {
  readonly #defaults: Limits;
  readonly #overrides = new Map<string, Limits>();
  #total: Limits;
  /** In how many of those limits each budget's name occurs. */
  readonly #budgetNames = new Map<string, number>();

  constructor(defaults: Limits, total: Limits) {
    this.#defaults = this.#replace(undefined, defaults);
    this.#total = this.#replace(undefined, total);
  }

  get hasBudgets(): boolean {
    return this.#budgetNames.size > 0;
  }

  get total(): Limits {
    return this.#total;
  }

  set total(total: Limits) {
    this.#total = this.#replace(this.#total, total);
  }

  /** The limits of one group. */
  of(group: string): Limits {
    return (this.#overrides.size && this.#overrides.get(group)) ||
      this.#defaults;
  }

  /** The groups that have overrides. */
  get overridden(): ReadonlyMap<string, unknown> {
    return this.#overrides;
  }

  /** Overrides the given limits of a group, or resets it. */
  configure(group: string, given: GroupLimits | undefined): void {
    const limits = given === undefined
      ? undefined
      : readLimits(given, this.of(group));
    this.#replace(this.#overrides.get(group), limits);
    if (limits) this.#overrides.set(group, limits);
    else this.#overrides.delete(group);
  }

  /** Refuses a cost that names a budget which is nowhere in the queue. */
  checkNames(cost: Cost): void {
    for (const name in cost) {
      if (this.#budgetNames.has(name)) continue;
      const names = [...this.#budgetNames.keys()].join(", ");
      const expected = `a budget of the queue (${names})`;
      refuse("each name in cost", expected, name, RangeError);
    }
  }

  /** Refuses a task that could never start. */
  checkFit(group: string, cost: Cost): void {
    this.checkNames(cost);
    checkBelow(this.of(group), cost);
    checkBelow(this.#total, cost);
  }

  #replace<New extends Limits | undefined>(
    old: Limits | undefined,
    limits: New,
  ): New {
    const names = this.#budgetNames;
    for (const { name } of limits?.budgets ?? []) {
      names.set(name, (names.get(name) ?? 0) + 1);
    }
    for (const { name } of old?.budgets ?? []) {
      if (names.get(name) === 1) names.delete(name);
      else names.set(name, names.get(name)! - 1);
    }
    return limits;
  }
}

function checkBelow({ budgets }: Limits, cost: Cost): void {
  for (const { name, limit } of budgets) {
    const amount = amountOf(cost, name);
    if (amount <= limit) continue;
    const expected = `at most ${limit}, the limit of that budget`;
    refuse(`cost.${name}`, expected, amount, RangeError);
  }
}
