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
export interface Permit extends Grant {
  /** When it is too old to use, or its lease may end, by this process's clock. */
  readonly expiry: number;
}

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

  /** The next permit. A task that blocks the thread can outlast those behind it. */
  get first(): Permit | undefined {
    const permits = this.#permits;
    while (permits[0] && permits[0].expiry <= clock.now()) this.refundFirst();
    return permits[0];
  }

  /** Reads the store's clock from a reply. */
  setClock({ time }: Reply): void {
    this.#clockOffset = time - clock.now();
  }

  /** Takes a new grant. It returns `false` if it had to give it back at once. */
  add(grant: Grant, leaseEnd: number): boolean {
    this.seen = grant.number;
    const expiry = Math.min(grant.time - this.#clockOffset + MAX_AGE, leaseEnd);
    const isValid = !grant.lapsed && clock.now() < expiry;
    if (!isValid) this.#refund(grant);
    else {this.#permits.push({
        ...grant,
        group: decodeName(grant.group),
        expiry,
      });}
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
    while (this.#permits.length) this.refundFirst();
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
