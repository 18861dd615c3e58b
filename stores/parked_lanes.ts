import { clock } from "../internal/clock.ts";
import type { Parking } from "./protocol.ts";
import { decodeName } from "./snapshot.ts";

/** The lanes that a queue leaves out of its reports, until time can free them. */
export class ParkedLanes {
  /** By group. Each `until` is by this process's clock. */
  readonly #lanes = new Map<string, Parking>();
  /** The turns of the lanes that are back, until the store has them again. */
  readonly #turns = new Map<string, number>();
  /** No lane is due before this time. */
  #dueAt = Infinity;

  get size(): number {
    return this.#lanes.size;
  }

  /** Takes a lane from a reply whose time was `time`. */
  add(parking: Parking, time: number): void {
    const until = clock.now() + parking.until - time;
    this.#lanes.set(decodeName(parking.group), { ...parking, until });
    this.#dueAt = Math.min(this.#dueAt, until);
  }

  /** The needs that a group's next task had when it was parked, if it is. */
  needsOf(group: string): string | undefined {
    return this.#lanes.get(group)?.needs;
  }

  unpark(group: string): void {
    const lane = this.#lanes.get(group);
    if (!lane) return;
    this.#lanes.delete(group);
    this.#turns.set(group, lane.turn);
  }

  /** Unparks the lanes whose time has come, and returns when the next one's may. */
  unparkDue(): number {
    if (!this.size) return this.#dueAt = Infinity;
    const now = clock.now();
    if (now < this.#dueAt) return this.#dueAt;
    this.#dueAt = Infinity;
    for (const [group, { until }] of this.#lanes) {
      if (until <= now) this.unpark(group);
      else this.#dueAt = Math.min(this.#dueAt, until);
    }
    return this.#dueAt;
  }

  turnOf(group: string): number | undefined {
    return this.#turns.get(group);
  }

  /** Called for each report. A lane that it does not list loses its turn. */
  forgetTurns(): void {
    this.#turns.clear();
  }

  clear(): void {
    this.#lanes.clear();
    this.#turns.clear();
  }
}
