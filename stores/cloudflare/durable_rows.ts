import { VERSION } from "../protocol.ts";
import type { ClientRecord } from "../rules/client_record.ts";
import type { Row, Table } from "../rules/table.ts";
import type { DurableObjectState } from "./types.ts";

type Storage = DurableObjectState["storage"];

const MIN_ALARM_DELAY = 60_000;
const MAX_ALARM_DELAY = 30 * 86_400_000;

/** Stored as `row:NUMBER`, since a group's name may be too long for a key. */
interface StoredRow extends Row {
  readonly key: string;
}

/**
 * Keeps the charges and pauses of a table in an object's storage, so that they
 * outlive its eviction. Slots are not stored: the queues that hold them keep the
 * object awake, and report them again if it restarts.
 */
export class DurableRows {
  readonly #storage: Storage;
  readonly #table: Table;
  readonly #numbers = new Map<string, number>();
  #lastNumber = 0;
  #lastExpiry = 0;
  #hasAlarm = false;
  #hasVersion = false;

  constructor(storage: Storage, table: Table) {
    this.#storage = storage;
    this.#table = table;
  }

  /** Fills the table, and from then on stores its changes. */
  async load(): Promise<void> {
    const stored = await this.#storage.list();
    const version = stored.get("version");
    if (version !== undefined && version !== VERSION) {
      throw new Error(`The store has version ${version}, not ${VERSION}`);
    }
    this.#hasVersion = version !== undefined;
    this.#hasAlarm = await this.#storage.getAlarm() !== null;
    for (const [name, row] of stored) {
      if (!name.startsWith("row:")) continue;
      const { key, value, expiry } = row as StoredRow;
      const number = Number(name.slice("row:".length));
      this.#numbers.set(key, number);
      this.#lastNumber = Math.max(this.#lastNumber, number);
      this.#lastExpiry = Math.max(this.#lastExpiry, expiry ?? 0);
      this.#table.set(key, value, expiry);
      if (key.startsWith("applied:")) {
        this.#table.set(
          key.replace("applied", "client"),
          { ...value! },
          expiry,
        );
      }
    }
    this.#table.onWrite = (key, row) => this.#write(key, row);
  }

  /**
   * Stores which of a queue's changes have been made. A request often ends before
   * it reads its last reply, and the queue then sends the same changes again.
   */
  noteChanges(record: ClientRecord, now: number): void {
    const key = `applied:${record.client}`;
    const before = this.#table.get<ClientRecord>(key)?.applied ?? 0;
    if (record.applied === before) return;
    const expiry = now + Math.max(2 * record.lease, record.longest);
    this.#table.set(
      key,
      { ...record, held: {}, lanes: [], grants: [] },
      expiry,
    );
  }

  /** After the alarm, and a sweep of the table: waits on, or deletes what is left. */
  async afterAlarm(): Promise<void> {
    this.#hasAlarm = false;
    if (this.#numbers.size) return this.#setAlarm();
    this.#hasVersion = false;
    await this.#storage.deleteAll();
  }

  // Cloudflare holds back the object's responses until its writes are safe.
  #write(key: string, row: Row | undefined): void {
    // An idle queue's record changes with every task, and only `applied` matters.
    if (key.startsWith("client:")) return;
    const number = this.#numbers.get(key) ?? ++this.#lastNumber;
    if (!row) {
      this.#numbers.delete(key);
      return void this.#storage.delete(`row:${number}`);
    }
    if (!this.#hasVersion) this.#storage.put("version", VERSION);
    this.#hasVersion = true;
    this.#numbers.set(key, number);
    this.#storage.put(`row:${number}`, { key, ...row });
    this.#lastExpiry = Math.max(this.#lastExpiry, row.expiry ?? 0);
    if (row.expiry !== undefined && !this.#hasAlarm) this.#setAlarm();
  }

  /** Unlike a timer, an alarm lets the object be evicted meanwhile. */
  #setAlarm(): void {
    this.#hasAlarm = true;
    // Each alarm is billed, so a busy object with short windows gets few.
    const soonest = Date.now() + MIN_ALARM_DELAY;
    const latest = Date.now() + MAX_ALARM_DELAY;
    this.#storage.setAlarm(
      Math.min(Math.max(this.#lastExpiry, soonest), latest),
    );
  }
}
