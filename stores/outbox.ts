import { clock } from "../internal/clock.ts";
import type { Change, Reply, Snapshot } from "./protocol.ts";

/** Tells when the store made a charge, which a refund must name. */
export interface Receipt {
  /** Absent until the store has said. */
  time?: number | undefined;
}

interface Entry extends Receipt {
  /** Given when it is first sent. */
  number?: number;
  /** When it stops mattering, by this process's clock. */
  readonly expiry: number;
  /** The change as of now, if it can be written yet. */
  readonly write: (now: number) => Change | undefined;
}

/** The pauses, charges and refunds that the store has yet to acknowledge. */
export class Outbox {
  readonly #entries = new Set<Entry>();
  #numbered = 0;

  get size(): number {
    return this.#entries.size;
  }

  pause(group: string, end: number): void {
    this.#entries.add({
      expiry: end,
      write: (now) => ({ kind: "pause", group, duration: end - now }),
    });
  }

  charge(meter: string, amount: number, interval: number): Receipt {
    const entry: Entry = {
      expiry: clock.now() + interval,
      write: () => ({ kind: "charge", meter, amount, interval }),
    };
    this.#entries.add(entry);
    return entry;
  }

  refund(meter: string, amount: number, interval: number, of: Receipt): void {
    const entry: Entry = {
      expiry: clock.now() + interval,
      write: () => {
        const { time } = of;
        if (time !== undefined) return { kind: "refund", meter, amount, time };
        // The charge has expired, or its time was lost with a reply. It stands.
        if (!this.#entries.has(of as Entry)) this.#entries.delete(entry);
        return undefined;
      },
    };
    this.#entries.add(entry);
  }

  /** The changes for the next report. */
  changes(): Snapshot["changes"] {
    const changes: Snapshot["changes"] = [];
    const now = this.size && clock.now();
    for (const entry of this.#entries) {
      const change = entry.expiry > now
        ? entry.write(now)
        : void this.#entries.delete(entry);
      if (!change) continue;
      changes.push({ ...change, number: entry.number ??= ++this.#numbered });
    }
    return changes.sort((a, b) => a.number - b.number);
  }

  /** Drops the changes of a report that has been answered. */
  acknowledge({ changes }: Snapshot, { changed }: Reply): void {
    const last = changes.at(-1)?.number;
    if (!last) return;
    for (const entry of this.#entries) {
      if (!entry.number || entry.number > last) continue;
      if (changed && entry.number >= changed.from) entry.time = changed.time;
      this.#entries.delete(entry);
    }
  }
}
