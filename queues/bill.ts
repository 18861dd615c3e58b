import { IdTable } from "../internal/id_table.ts";
import type { Account } from "./account.ts";
import { amountOf, type Cost } from "./limits.ts";
import type { Charge, Meter, Payer } from "./meter.ts";
import type { Queued } from "./queue.ts";

/** Hears of the corrections that `setCost` makes to budgets with an interval. */
export interface Corrections {
  charged(charge: Charge, account: Account, group: string): void;
  refunded(
    charge: Charge,
    account: Account,
    group: string,
    amount: number,
  ): void;
}

/** The newest charge to a meter, among `charge` and those before it. */
function newestTo(
  meter: Meter,
  charge: Charge | undefined,
): Charge | undefined {
  while (charge && charge.meter !== meter) charge = charge.previous;
  return charge;
}

/** What one start of a task is charged. It lasts until nothing of it counts. */
export class Bill implements Payer {
  readonly id: number;
  readonly group: string;
  /** The task's own cost, or the corrected one. */
  cost: Cost;
  /** The newest of its charges to budgets with an interval. */
  windowed: Charge | undefined;
  /** The newest of its charges to the others, while it holds a slot. */
  held: Charge | undefined;
  holdsSlot = false;
  ended = false;
  #unexpired = 0;
  readonly #bills: IdTable<Bill>;

  constructor(task: Queued, group: string, bills: IdTable<Bill>) {
    this.id = task.id;
    this.group = group;
    this.cost = task.cost;
    this.#bills = bills;
  }

  /** Charges an account's budgets: all for a start, else the held ones alone. */
  chargeTo(account: Account, isStart: boolean): void {
    const { meters, limits: { budgets } } = account;
    for (let index = 0; index < budgets.length; index++) {
      const meter = meters[index]!;
      if (isStart || !meter.interval) {
        this.#charge(meter, amountOf(this.cost, meter.name));
      }
    }
    this.holdsSlot = true;
  }

  /** Corrects what an account's budgets were charged, for the names in `cost`. */
  correct(
    account: Account,
    cost: Record<string, number>,
    corrections: Corrections | undefined,
  ): void {
    for (const meter of account.meters) {
      if (!Object.hasOwn(cost, meter.name)) continue;
      const amount = cost[meter.name]!;
      if (!meter.interval) {
        const charge = newestTo(meter, this.held);
        if (charge) meter.correct(charge, amount);
        continue;
      }
      let charged = amountOf(this.cost, meter.name);
      if (amount > charged) {
        const excess = this.#charge(meter, amount - charged);
        corrections?.charged(excess, account, this.group);
      }
      // An earlier excess is refunded first, as it would count for longest.
      let charge = this.windowed;
      while (charged > amount && (charge = newestTo(meter, charge))) {
        const before = charge.amount;
        charged -= before;
        meter.correct(charge, Math.max(0, amount - charged));
        const refund = before - charge.amount;
        if (refund > 0) {
          corrections?.refunded(charge, account, this.group, refund);
        }
        charge = charge.previous;
      }
    }
  }

  /** Gives back what was held with the slot. */
  release(): void {
    for (let charge = this.held; charge; charge = charge.previous) {
      charge.meter.release(charge);
    }
    this.held = undefined;
    this.holdsSlot = false;
    this.dropIfSettled();
  }

  chargeExpired(charge: Charge): void {
    // A task that keeps raising its cost must not keep all its old charges.
    while (charge.previous?.counts === false) {
      charge.previous = charge.previous.previous;
    }
    this.#unexpired--;
    this.dropIfSettled();
  }

  dropIfSettled(): void {
    // A retry has a new bill under the same id.
    if (
      this.ended && !this.holdsSlot && !this.#unexpired &&
      this.#bills.get(this.id) === this
    ) this.#bills.delete(this.id);
  }

  #charge(meter: Meter, amount: number): Charge {
    if (!meter.interval) {
      return this.held = meter.charge(this, this.held, amount);
    }
    this.#unexpired++;
    return this.windowed = meter.charge(this, this.windowed, amount);
  }
}

/** The bill of each task's latest start, for as long as it can be corrected. */
export class Bills {
  readonly #bills = new IdTable<Bill>();

  get(id: number): Bill | undefined {
    return this.#bills.size ? this.#bills.get(id) : undefined;
  }

  /** Opens the bill of a start, or finds that of a task which resumes. */
  open(task: Queued, group: string, isStart: boolean): Bill {
    let bill = this.get(task.id);
    // A queue that is used alone may give out an id again before its release.
    if (bill?.holdsSlot) bill.release();
    if (bill && !isStart) bill.ended = false;
    else this.#bills.add(task.id, bill = new Bill(task, group, this.#bills));
    return bill;
  }

  /** Learns that a task has ended. */
  end(id: number): void {
    const bill = this.get(id);
    if (!bill) return;
    bill.ended = true;
    bill.dropIfSettled();
  }
}
