import { type Notice, type Reply, type Report, VERSION } from "../protocol.ts";
import {
  applyChanges,
  applyReport,
  type ClientRecord,
  isActive,
  lapse,
  newRecord,
} from "./client_record.ts";
import { type Outcome, Round } from "./round.ts";
import { Table } from "./table.ts";
import { Usage } from "./usage.ts";

/**
 * If a queue's tasks have all ended this soon after their grant, the calls take
 * longer than the tasks. Its slots then go to the next queue together, which
 * saves half of the calls.
 */
const QUICK_TIME = 10;

/** The reply to a report, and the notices for other queues that it caused. */
export interface Answer {
  reply: Reply;
  notices: Notice[];
  /** What is now kept of the queue that reported. */
  record: ClientRecord;
}

/** The store's side of the protocol. It has no clock, no timer and no I/O. */
export class Arbiter {
  /** The charges, the pauses, and the records of the queues that are idle. */
  readonly table: Table = new Table();
  /** The records of the queues that hold or wait for something. */
  readonly active: Map<string, ClientRecord> = new Map();
  #turns = 0;
  readonly #nextTurn = (): number => ++this.#turns;

  /** Takes in a report, and grants all that may start. */
  report(report: Report, now: number): Answer {
    if (report.version !== VERSION) {
      throw new Error(
        `The store has version ${VERSION}, not ${report.version}`,
      );
    }
    const usage = new Usage(this.table, now);
    this.#expire(usage, now);
    const record = this.#find(report.client) ?? newRecord(report);
    this.table.delete(`client:${report.client}`);
    this.active.set(report.client, record);
    const isNew = report.number > record.number;
    if (isNew) {
      applyReport(record, report, now, this.#nextTurn);
      applyChanges(record, report, now, usage);
    }

    const isQuick = now < record.grantedAt + QUICK_TIME &&
      !Object.keys(record.held).length;
    const round = this.#runRound(usage, now, isQuick);
    const mayPark = isNew && record.parked !== undefined;
    const parked = mayPark ? round.park(record) : [];
    usage.save();
    const own = round.outcomes.get(report.client)!;
    const others = [...round.outcomes.values()].filter((one) => one !== own);
    const reply: Reply = { ...tell(own, now), blocked: own.blocked };
    if (record.changed) reply.changed = record.changed;
    if (parked.length) reply.parked = parked;
    if (record.lanes.length) {
      // Nobody else would notice that a dead queue's slots have come free.
      for (const { record: { leaseEnd } } of others) {
        reply.wait = Math.min(reply.wait ?? Infinity, leaseEnd - now);
      }
    }
    if (!isActive(record)) this.#retire(record, now);
    return { reply, notices: tellNews(others, now), record };
  }

  /** Undoes the grants that a report has not seen. Call `report` next. */
  takeBackGrants({ version, client, number, seen }: Report, now: number): void {
    const record = this.#find(client);
    if (version !== VERSION || !record || number <= record.number) return;
    const usage = new Usage(this.table, now);
    for (const grant of record.grants.splice(0)) {
      if (grant.number <= seen) continue;
      for (const { meter, amount, interval } of usage.parse(grant.needs)) {
        if (interval) usage.refund(meter, amount * grant.count, grant.time);
      }
    }
    usage.save();
  }

  /** When time alone may change something, for a store that has a timer. */
  get nextReview(): number {
    let time = Infinity;
    for (const { wakeAt, leaseEnd } of this.active.values()) {
      time = Math.min(time, wakeAt || Infinity, leaseEnd);
    }
    return time;
  }

  /** Grants all that may start, without a report. */
  review(now: number): Notice[] {
    const usage = new Usage(this.table, now);
    this.#expire(usage, now);
    for (const record of this.active.values()) record.wakeAt = 0;
    const { outcomes } = this.#runRound(usage, now);
    usage.save();
    return tellNews([...outcomes.values()], now);
  }

  #find(client: string): ClientRecord | undefined {
    return this.active.get(client) ?? this.table.get(`client:${client}`);
  }

  #runRound(usage: Usage, now: number, isQuick = false): Round {
    return new Round(this.active.values(), usage, now, this.#nextTurn, isQuick);
  }

  #expire(usage: Usage, now: number): void {
    for (let key; (key = this.table.expiredKey(now));) {
      // Loading a log deletes its old charges.
      if (key.startsWith("meter:")) usage.log(key.slice("meter:".length));
      this.table.delete(key);
    }
    for (const record of this.active.values()) {
      if (record.leaseEnd > now) continue;
      lapse(record);
      this.#retire(record, now);
    }
  }

  /** Keeps a record for as long as a repeated report could do harm. */
  #retire(record: ClientRecord, now: number): void {
    this.active.delete(record.client);
    const expiry = now + Math.max(2 * record.lease, record.longest);
    this.table.set(`client:${record.client}`, record, expiry);
  }
}

function tellNews(outcomes: Outcome[], now: number): Notice[] {
  return outcomes.filter(({ granted, wakeAt, record }) =>
    granted || wakeAt < (record.wakeAt > now ? record.wakeAt : Infinity)
  ).map((outcome) => tell(outcome, now));
}

function tell({ record, wakeAt }: Outcome, now: number): Notice {
  const notice: Notice = { client: record.client, time: now };
  if (record.grants.length) notice.grants = [...record.grants];
  if (wakeAt < Infinity) notice.wait = wakeAt - now;
  record.wakeAt = wakeAt < Infinity ? wakeAt : 0;
  return notice;
}
