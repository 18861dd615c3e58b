import { addTo, fits, type Sum } from "../../internal/sum.ts";
import type { Need } from "../protocol.ts";
import { ChargeLog } from "./charge_log.ts";
import type { Table } from "./table.ts";

/** The queues that have parked a lane of one group. */
interface ParkedRow {
  clients: string[];
  expiry: number;
}

/** What all queues of a store have used, as of one moment. `save` it afterwards. */
export class Usage {
  /** The groups that have just had a refund. */
  readonly refunded: string[] = [];
  readonly #table: Table;
  readonly #now: number;
  readonly #logs = new Map<string, ChargeLog>();
  /** Never stored, but added up anew from the reports: so it cannot leak. */
  readonly #held = new Map<string, Sum>();
  readonly #parsed = new Map<string, Need[]>();

  constructor(table: Table, now: number) {
    this.#table = table;
    this.#now = now;
  }

  /** Reads the `needs` of an ask or a grant. */
  parse(needs: string): Need[] {
    let parsed = this.#parsed.get(needs);
    if (!parsed) this.#parsed.set(needs, parsed = JSON.parse(needs) as Need[]);
    return parsed;
  }

  log(meter: string): ChargeLog {
    let log = this.#logs.get(meter);
    if (!log) {
      this.#logs.set(meter, log = new ChargeLog(this.#table, meter, this.#now));
    }
    return log;
  }

  refund(meter: string, amount: number, time: number): void {
    this.log(meter).refund(amount, time);
    const end = meter.indexOf("\n");
    if (end >= 0) this.refunded.push(meter.slice(0, end));
  }

  hold(meter: string, amount: number): void {
    let sum = this.#held.get(meter);
    if (!sum) this.#held.set(meter, sum = { value: 0, error: 0 });
    addTo(sum, amount);
  }

  /** Whether the needs that are held with a slot fit: a group's, or the total's. */
  canHold(needs: string, ofTotal: boolean): boolean {
    return this.parse(needs).every(({ meter, amount, limit, ...need }) => {
      if (need.interval || limit === undefined || !!need.total !== ofTotal) {
        return true;
      }
      const sum = this.#held.get(meter);
      return fits(sum ? sum.value + sum.error : 0, amount, limit);
    });
  }

  /** When to ask again about the needs that have an interval, or 0 if they fit. */
  blockedUntil(needs: string, ofTotal: boolean): number {
    let until = 0;
    for (const { meter, amount, limit, interval, total } of this.parse(needs)) {
      if (!interval || limit === undefined || !!total !== ofTotal) continue;
      const fitsAt = this.log(meter).blockedUntil(amount, limit, interval);
      until = Math.max(until, fitsAt);
    }
    return until;
  }

  /** When a group's pause ends, or 0 if it has none. */
  pausedUntil(group: string): number {
    const end = this.#table.get<number>(`pause:${group}`) ?? 0;
    return end > this.#now ? end : 0;
  }

  pause(group: string, duration: number): void {
    const end = Math.max(this.#now + duration, this.pausedUntil(group));
    this.#table.set(`pause:${group}`, end, end);
  }

  /** Notes that a queue has parked a lane of a group. */
  addParked(group: string, client: string, expiry: number): void {
    const key = `parked:${group}`;
    const row = this.#table.get<ParkedRow>(key) ?? { clients: [], expiry };
    if (!row.clients.includes(client)) row.clients.push(client);
    row.expiry = Math.max(row.expiry, expiry);
    this.#table.set(key, row, row.expiry);
  }

  /** Returns the queues that may have parked a lane of a group, and forgets them. */
  takeParked(group: string): string[] {
    const key = `parked:${group}`;
    const row = this.#table.get<ParkedRow>(key);
    this.#table.delete(key);
    return row?.clients ?? [];
  }

  save(): void {
    for (const log of this.#logs.values()) log.save();
  }
}
