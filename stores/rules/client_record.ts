import {
  deduct,
  type Grant,
  type Lane,
  type Reply,
  type Report,
} from "../protocol.ts";
import type { Usage } from "./usage.ts";

/** A lane, with its place in line. */
export interface LaneRecord extends Lane {
  /** When it was last served, or first seen. Of tied lanes the lower goes. */
  turn: number;
  /** It was first in line, but had to wait for a limit of the total. */
  heldBack?: true | undefined;
}

/** What the store keeps of one queue: its last report, and its open grants. */
export interface ClientRecord {
  client: string;
  address: string;
  /** The number of its last report. */
  number: number;
  lease: number;
  leaseEnd: number;
  slots: number;
  starts: number;
  held: Record<string, number>;
  lanes: LaneRecord[];
  parked?: number | undefined;
  /** Like the turn of a lane, among the queues. */
  turn: number;
  grants: Grant[];
  /** The number and the time of its last grant. */
  granted: number;
  grantedAt: number;
  /** The number of the last change that was made, and when. */
  applied: number;
  changed?: Reply["changed"];
  /** The longest interval for which it was charged. */
  longest: number;
  /** When it was last told to report again, or 0. */
  wakeAt: number;
}

export function newRecord({ client, address }: Report): ClientRecord {
  return {
    client,
    address,
    number: 0,
    lease: 0,
    leaseEnd: 0,
    slots: 0,
    starts: 0,
    held: {},
    lanes: [],
    turn: 0,
    grants: [],
    granted: 0,
    grantedAt: 0,
    applied: 0,
    longest: 0,
    wakeAt: 0,
  };
}

/** Whether a queue holds something, or waits for something. */
export function isActive(record: ClientRecord): boolean {
  const { lanes, parked, held, grants } = record;
  return lanes.length > 0 || !!parked || Object.keys(held).length > 0 ||
    grants.some((grant) => !grant.lapsed);
}

/** Frees all that a silent queue held. It can still refund its open grants. */
export function lapse(record: ClientRecord): void {
  record.held = {};
  record.lanes = [];
  record.parked = undefined;
  for (const grant of record.grants) grant.lapsed = true;
}

function laneName({ group, resuming }: Lane | Grant): string {
  return `${resuming ? "r" : "s"}${group}`;
}

/** Replaces a record's snapshot with that of a newer report. */
export function applyReport(
  record: ClientRecord,
  report: Report,
  now: number,
  nextTurn: () => number,
): void {
  // A lane whose tasks have all been granted has lost its place in line.
  const waiting = record.lanes.filter(({ asks }) => asks.length);
  const before = new Map(waiting.map((lane) => [laneName(lane), lane]));
  if (!before.size) record.turn = nextTurn();
  const lanes = new Map<string, LaneRecord>();
  for (const lane of report.lanes) {
    const old = before.get(laneName(lane));
    lanes.set(laneName(lane), {
      ...lane,
      asks: lane.asks.map((ask) => ({ ...ask })),
      // After a loss of data, the turn that it brings may be far ahead.
      turn: old?.turn ?? Math.min(lane.turn ?? Infinity, nextTurn()),
      heldBack: old?.heldBack,
    });
  }
  record.number = report.number;
  record.lease = report.lease;
  record.leaseEnd = now + report.lease;
  record.slots = report.slots;
  record.starts = report.starts;
  record.held = report.held;
  record.lanes = [...lanes.values()];
  record.parked = report.parked;
  // After a loss of data, the numbers must go on from those that it has seen.
  record.granted = Math.max(record.granted, report.seen);
  record.grants = record.grants.filter(({ number }) => number > report.seen);
  for (const grant of record.grants) {
    if (grant.lapsed) continue;
    // The report was written before this grant arrived, and still asks for it.
    deduct(record, lanes.get(laneName(grant)), grant.resuming, grant.count);
  }
}

/** Makes the changes of a report that no earlier report has brought. */
export function applyChanges(
  record: ClientRecord,
  { changes }: Report,
  now: number,
  usage: Usage,
): void {
  const fresh = changes.filter(({ number }) => number > record.applied);
  if (fresh[0]) record.changed = { from: fresh[0].number, time: now };
  for (const change of fresh) {
    record.applied = change.number;
    if (change.kind === "pause") usage.pause(change.group, change.duration);
    else if (change.kind === "refund") {
      usage.refund(change.meter, change.amount, change.time);
    } else if (change.kind === "charge") {
      usage.log(change.meter).add(change.amount, change.interval);
      record.longest = Math.max(record.longest, change.interval);
    }
  }
}
