import { clock } from "../internal/clock.ts";
import type { Outbox } from "./outbox.ts";
import type { Grant, Need, Reply } from "./protocol.ts";
import { decodeName } from "./snapshot.ts";

/**
 * An older grant is given back and asked for again. Its charge would leave the
 * window too long before the real start does.
 */
const MAX_AGE = 1000;

/** A grant that has arrived. `count` is what is left of it. */
export type Permit = Grant;

/** The grants of one queue, from their arrival until they are used or refunded. */
export class Permits {
  /** The number of the last grant that has arrived. */
  seen = 0;
  readonly #permits: Permit[] = [];
  readonly #outbox: Outbox;
  /** The store's clock, less that of this process. */
  #clockOffset = 0;

  constructor(outbox: Outbox) {
    this.#outbox = outbox;
  }

  get first(): Permit | undefined {
    return this.#permits[0];
  }

  /** Reads the store's clock from a reply. */
  setClock({ time }: Reply): void {
    this.#clockOffset = time - clock.now();
  }

  /** Takes a new grant. It returns `false` if it had to give it back at once. */
  add(grant: Grant, hasLease: boolean): boolean {
    this.seen = grant.number;
    const age = clock.now() + this.#clockOffset - grant.time;
    const isValid = hasLease && !grant.lapsed && age <= MAX_AGE;
    if (!isValid) this.#refund(grant);
    else this.#permits.push({ ...grant, group: decodeName(grant.group) });
    return isValid;
  }

  /** Uses the first permit for one task. */
  use(): Permit {
    const permit = this.#permits[0]!;
    if (--permit.count === 0) this.#permits.shift();
    return permit;
  }

  /** Gives back what is left of the first permit. */
  refundFirst(): void {
    this.#refund(this.#permits.shift()!);
  }

  refundAll(): void {
    while (this.first) this.refundFirst();
  }

  /** What is held needs no refund: the next report leaves it out. */
  #refund(grant: Grant): void {
    for (
      const { meter, amount, interval } of JSON.parse(grant.needs) as Need[]
    ) {
      if (!interval) continue;
      this.#outbox.refund(meter, amount * grant.count, interval, grant);
    }
  }
}
