import { clock } from "../internal/clock.ts";
import { addTo, fits, type Sum } from "../internal/sum.ts";

/** How many charges a search for room reads, so that it stays O(1). */
const MAX_SCAN = 64;

/** What has charges, and wants to know when one has expired. */
export interface Payer {
  chargeExpired(charge: Charge): void;
}

/** An amount that one task has taken of one budget. */
export interface Charge {
  readonly meter: Meter;
  readonly payer: Payer;
  amount: number;
  /** When it was made, if it is one that expires. */
  readonly time: number;
  /** Whether it is in the meter's sum: it has not expired or been released. */
  counts: boolean;
  /** The next charge in the meter's window. */
  newer: Charge | undefined;
  /** The charge that the same payer made before it. */
  previous: Charge | undefined;
}

/** What has been spent of one budget. It knows no limit, and holds no timer. */
export class Meter {
  readonly name: string;
  /** How long a charge counts, or 0 if it is held until it is released. */
  interval = 0;
  readonly #sum: Sum = { value: 0, error: 0 };
  /** The charges that count. With none, the sum is exactly 0 again. */
  #count = 0;
  #oldest: Charge | undefined;
  #newest: Charge | undefined;

  constructor(name: string) {
    this.name = name;
  }

  get spent(): number {
    return this.#sum.value + this.#sum.error;
  }

  get inUse(): boolean {
    return this.#count > 0;
  }

  /** When the last charge in the window expires, or 0 if there is none. */
  get expiry(): number {
    return this.#newest ? this.#newest.time + this.interval : 0;
  }

  /** Adds a charge. */
  charge(
    payer: Payer,
    previous: Charge | undefined,
    amount: number,
  ): Charge {
    const time = this.interval && clock.now();
    this.expire(time);
    const charge: Charge = {
      meter: this,
      payer,
      amount,
      time,
      counts: true,
      newer: undefined,
      previous,
    };
    this.#count++;
    addTo(this.#sum, amount);
    if (this.interval) {
      if (this.#newest) this.#newest.newer = charge;
      else this.#oldest = charge;
      this.#newest = charge;
    }
    return charge;
  }

  /** Changes the amount of a charge. */
  correct(charge: Charge, amount: number): void {
    if (charge.counts) {
      addTo(this.#sum, -charge.amount);
      addTo(this.#sum, amount);
    }
    charge.amount = amount;
  }

  /** Takes a charge out of the sum. */
  release(charge: Charge): void {
    charge.counts = false;
    if (--this.#count) addTo(this.#sum, -charge.amount);
    else this.#sum.value = this.#sum.error = 0;
  }

  /** Drops the charges that have left the window. */
  expire(now: number): void {
    for (let charge; (charge = this.#oldest);) {
      if (charge.time + this.interval > now) return;
      this.#oldest = charge.newer;
      // A task that still runs must not keep all later charges alive.
      charge.newer = undefined;
      this.release(charge);
      charge.payer.chargeExpired(charge);
    }
    this.#newest = undefined;
  }

  /**
   * The time at which `amount` fits under `limit`, or an earlier one at which to
   * ask again. It is 0 if it fits now.
   */
  blockedUntil(amount: number, limit: number): number {
    let used = this.spent;
    if (fits(used, amount, limit)) return 0;
    let charge = this.#oldest!;
    for (let read = 1; read < MAX_SCAN && charge.newer; read++) {
      if (fits(used -= charge.amount, amount, limit)) break;
      charge = charge.newer;
    }
    return charge.time + this.interval;
  }
}
