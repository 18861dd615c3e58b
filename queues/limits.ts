import {
  checkCount,
  checkObject,
  checkRecord,
  numberCheck,
  optional,
} from "../internal/check.ts";
import { warnUnknownOptions } from "../internal/options.ts";
import {
  checkInterval,
  checkRate,
  type Rate,
} from "../internal/rate_window.ts";

/** A limit on the sum of the tasks' costs, such as tokens or bytes. */
export interface Budget {
  /** The highest sum that is allowed: more than 0, or `Infinity`. */
  limit: number;
  /**
   * The length of the sliding window, in milliseconds, in which the costs of the
   * starts are added up. Without it, a cost counts while its task holds a slot.
   */
  interval?: number | undefined;
}

/** The limits of one group, or of all groups together. */
export interface GroupLimits {
  /** How many tasks may hold a slot at once. Default: `Infinity`. */
  maxGo?: number | undefined;
  /** How often tasks may start. Default: no limit. */
  rate?: Rate | undefined;
  /** Limits on the tasks' `cost`, by name. Default: none. */
  budgets?: Record<string, Budget> | undefined;
}

/** What a task takes of each budget. */
export type Cost = Readonly<Record<string, number>> | undefined;

/** A budget with its name. */
export interface NamedBudget extends Readonly<Budget> {
  readonly name: string;
}

/** {@linkcode GroupLimits} that have been checked, with the defaults filled in. */
export interface Limits {
  readonly maxGo: number;
  readonly rate: Rate | undefined;
  readonly budgets: readonly NamedBudget[];
}

/** The one object for no limits, so that they are quick to recognise. */
export const NO_LIMITS: Limits = {
  maxGo: Infinity,
  rate: undefined,
  budgets: [],
};

const checkBudgetLimit = numberCheck("a number > 0", (value) => value > 0);

/**
 * Checks limits, and takes what they leave out from `base`. `path` is the option
 * that holds them, if any, and `others` are the other options of their object.
 */
export function readLimits(
  limits: GroupLimits,
  base: Limits = NO_LIMITS,
  path?: string,
  others: readonly string[] = [],
): Limits {
  const { maxGo, rate, budgets = {} } = checkObject(path ?? "limits", limits);
  const known = ["maxGo", "rate", "budgets", ...others];
  warnUnknownOptions(
    path ? `GroupQueue's ${path}` : "GroupQueue",
    limits,
    known,
  );
  const prefix = path ? `${path}.` : "";
  const byName = new Map(base.budgets.map((budget) => [budget.name, budget]));
  checkRecord(`${prefix}budgets`, budgets);
  for (const [name, budget] of Object.entries(budgets)) {
    if (budget === undefined) continue;
    const at = `${prefix}budgets.${name}`;
    const { limit, interval } = checkObject(at, budget);
    warnUnknownOptions("A budget", budget, ["limit", "interval"]);
    byName.set(name, {
      name,
      limit: checkBudgetLimit(`${at}.limit`, limit),
      interval: optional(checkInterval, `${at}.interval`, interval),
    });
  }
  const read = {
    maxGo: optional(checkCount, `${prefix}maxGo`, maxGo) ?? base.maxGo,
    rate: optional(checkRate, `${prefix}rate`, rate) ?? base.rate,
    budgets: [...byName.values()],
  };
  return read.maxGo < Infinity || read.rate || byName.size ? read : NO_LIMITS;
}

/** Limits in the form that users give them, frozen, and without the defaults. */
export function describeLimits({ maxGo, rate, budgets }: Limits): GroupLimits {
  const limits: GroupLimits = {};
  if (maxGo < Infinity) limits.maxGo = maxGo;
  if (rate) limits.rate = rate;
  if (budgets.length) {
    limits.budgets = Object.freeze(Object.fromEntries(
      budgets.map(({ name, limit, interval }) => [
        name,
        Object.freeze(interval ? { limit, interval } : { limit }),
      ]),
    ));
  }
  return Object.freeze(limits);
}

/** What a task takes of one budget: 1, unless it names a cost for it. */
export function amountOf(cost: Cost, name: string): number {
  const amount = cost?.[name];
  // A budget may have the name of something that every object inherits.
  return typeof amount === "number" ? amount : 1;
}
