import { addTo, fits, type Sum } from "../../internal/sum.ts";
import type { Table } from "./table.ts";

/** How many charges a search for room reads, so that it stays O(1). */
const MAX_SCAN = 64;

/** The sum of the charges within one interval. */
interface Window extends Sum {
  interval: number;
  /** The index of its oldest charge. */
  head: number;
  /** When it was made, or the time of the newest charge that it has judged. */
  usedAt: number;
}

interface MeterRow {
  /** The index of the oldest charge that is kept, and that of the next new one. */
  head: number;
  tail: number;
  /** The time of the newest charge. */
  chargedAt: number;
  windows: Window[];
}

/** All that was charged in one millisecond. */
type Charge = [time: number, amount: number];

/**
 * The recent charges of one meter, as of one moment. Queues may judge it by
 * different intervals, as during a deploy, so it has a window for each.
 */
export class ChargeLog {
  readonly #table: Table;
  readonly #name: string;
  readonly #now: number;
  readonly #row: MeterRow;
  /** A blocked group is judged in every round, and that should write nothing. */
  #changed = false;

  /** Loads the log, and drops what has expired. `save` it afterwards. */
  constructor(table: Table, name: string, now: number) {
    this.#table = table;
    this.#name = name;
    this.#now = now;
    const row = this.#row = table.get<MeterRow>(`meter:${name}`) ??
      { head: 0, tail: 0, chargedAt: 0, windows: [] };
    const { length } = row.windows;
    row.windows = row.windows.filter((one) => one.usedAt + one.interval > now);
    this.#changed = row.windows.length < length;
    let head = row.tail;
    for (const window of row.windows) {
      this.#slide(window);
      head = Math.min(head, window.head);
    }
    while (row.head < head) table.delete(this.#key(row.head++));
  }

  /** When `amount` fits, or an earlier time to ask again. 0 if it fits now. */
  blockedUntil(amount: number, limit: number, interval: number): number {
    const window = this.#window(interval);
    let used = window.value + window.error;
    if (fits(used, amount, limit)) return 0;
    const last = Math.min(window.head + MAX_SCAN, this.#row.tail) - 1;
    for (let index = window.head;; index++) {
      const [time, charged] = this.#charge(index);
      used -= charged;
      if (index === last || fits(used, amount, limit)) return time + interval;
    }
  }

  /** Charges an amount now. */
  add(amount: number, interval: number): void {
    const row = this.#row;
    if (amount === 0) return void this.#window(interval);
    // A clock that was set back must not break the order of the times.
    if (row.head === row.tail || row.chargedAt < this.#now) {
      this.#table.set(this.#key(row.tail++), [row.chargedAt = this.#now, 0]);
    }
    this.#window(interval);
    this.#change(row.tail - 1, amount);
  }

  /** Takes back some of what was charged at `time`, if that is still kept. */
  refund(amount: number, time: number): void {
    let { head: low, tail: high } = this.#row;
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      const [chargedAt, charged] = this.#charge(middle);
      if (chargedAt === time) {
        return this.#change(middle, -Math.min(amount, charged));
      }
      if (chargedAt < time) low = middle + 1;
      else high = middle;
    }
  }

  save(): void {
    if (!this.#changed) return;
    const row = this.#row;
    const key = `meter:${this.#name}`;
    if (row.head === row.tail) return this.#table.delete(key);
    const ends = row.windows.map((window) => window.usedAt + window.interval);
    this.#table.set(key, row, Math.max(...ends));
  }

  #key(index: number): string {
    return `charge:${index}:${this.#name}`;
  }

  #charge(index: number): Charge {
    return this.#table.get<Charge>(this.#key(index))!;
  }

  #change(index: number, amount: number): void {
    const [time, before] = this.#charge(index);
    const after = before + amount;
    this.#changed = true;
    this.#table.set(this.#key(index), [time, after]);
    for (const window of this.#row.windows) {
      if (window.head > index) continue;
      // The window must hold exactly what it will later take out.
      addTo(window, -before);
      addTo(window, after);
    }
  }

  #window(interval: number): Window {
    const { head, tail, chargedAt, windows } = this.#row;
    let window = windows.find((one) => one.interval === interval);
    if (!window) {
      window = { interval, head, usedAt: this.#now, value: 0, error: 0 };
      windows.push(window);
      this.#changed = true;
      for (let index = head; index < tail; index++) {
        addTo(window, this.#charge(index)[1]);
      }
      this.#slide(window);
    }
    if (window.usedAt < chargedAt) {
      window.usedAt = chargedAt;
      this.#changed = true;
    }
    return window;
  }

  #slide(window: Window): void {
    for (; window.head < this.#row.tail; window.head++) {
      const [time, amount] = this.#charge(window.head);
      if (time + window.interval > this.#now) return;
      addTo(window, -amount);
      this.#changed = true;
    }
    window.value = window.error = 0;
  }
}
