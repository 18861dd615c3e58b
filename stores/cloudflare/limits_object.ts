import { startTimer } from "../../internal/timers.ts";
import type { Notice } from "../protocol.ts";
import { Arbiter } from "../rules/arbiter.ts";
import { DurableRows } from "./durable_rows.ts";
import {
  BEATS_PER_LEASE,
  type Call,
  type DurableObjectState,
  type Line,
} from "./types.ts";

/** An open response, which lives as long as the request that reads it. */
interface Listener {
  readonly controller: ReadableStreamDefaultController<Uint8Array>;
  /** The number of the report that opened it. */
  readonly number: number;
  beatAt: number;
  /** Whether all of its lines have been taken, since the last heartbeat. */
  isRead: boolean;
}

/**
 * The Durable Object behind a `DurableObjectStore`. Export it from your Worker,
 * and bind it. There is one instance for each store name.
 *
 * @example
 * ```ts
 * export { LimitsObject } from "@maxgo/dispatch/stores/cloudflare";
 * ```
 */
export class LimitsObject {
  /** Only a type, which Cloudflare's `DurableObjectNamespace<LimitsObject>` asks for. */
  declare readonly __DURABLE_OBJECT_BRAND: never;
  readonly #arbiter = new Arbiter();
  readonly #rows: DurableRows;
  /** By the id of the queue. */
  readonly #listeners = new Map<string, Listener>();
  #timerAt = Infinity;
  #cancelTimer: (() => void) | undefined;

  /** Cloudflare calls this, and again after each eviction. */
  constructor(state: DurableObjectState) {
    this.#rows = new DurableRows(state.storage, this.#arbiter.table);
    state.blockConcurrencyWhile(() => this.#rows.load());
  }

  /** Answers a call of a `DurableObjectStore`. */
  async fetch(request: Request): Promise<Response> {
    let call: Call, reply: Notice;
    try {
      call = await request.json() as Call;
      reply = this.#report(call);
    } catch (error) {
      return new Response(`${Object(error).message}`, { status: 400 });
    }
    const listener = () => {
      const current = this.#listeners.get(call.report.client);
      return current?.number === call.report.number ? current : undefined;
    };
    const body = new ReadableStream<Uint8Array>({
      start: (controller) => {
        controller.enqueue(this.#encode(reply));
        if (!call.listen || !this.#listen(call, controller)) controller.close();
      },
      pull: () => {
        const own = listener();
        if (own) own.isRead = true;
      },
      cancel: () => {
        if (listener()) this.#lost(call.report.client);
        this.#settle();
      },
    });
    this.#settle();
    return new Response(body);
  }

  /** Deletes the data that has expired. */
  async alarm(): Promise<void> {
    this.#push(this.#arbiter.review(Date.now()));
    this.#settle();
    await this.#rows.afterAlarm();
  }

  #report({ report, last }: Call): Notice {
    const now = Date.now();
    if (last) this.#arbiter.takeBackGrants(report, now);
    const { reply, notices, record } = this.#arbiter.report(report, now);
    this.#rows.noteChanges(record, now);
    // The request that called may end before it reads the reply.
    this.#push([...notices, reply]);
    return reply;
  }

  /** Makes a response a queue's lease, unless a later one already is. */
  #listen({ report }: Call, controller: Listener["controller"]): boolean {
    const { client, number, lease } = report;
    const old = this.#listeners.get(client);
    if (old && old.number > number) return false;
    old?.controller.close();
    const beatAt = Date.now() + lease / BEATS_PER_LEASE;
    this.#listeners.set(client, { controller, number, beatAt, isRead: false });
    return true;
  }

  /** The request that listened has ended. Another of its isolate may take over. */
  #lost(client: string): void {
    this.#listeners.delete(client);
    const record = this.#arbiter.active.get(client);
    // It keeps its slots and its place in line, but could not hear of a grant.
    if (record) record.slots = 0;
    this.#push(this.#arbiter.review(Date.now()));
  }

  #push(notices: Notice[]): void {
    // This object keeps the time itself, so a new wait alone is no news.
    for (const notice of notices) if (notice.grants) this.#send(notice);
  }

  #send(notice: Notice): void {
    this.#listeners.get(notice.client)?.controller.enqueue(
      this.#encode(notice),
    );
  }

  #encode(notice: Notice): Uint8Array {
    const record = this.#arbiter.active.get(notice.client);
    const line: Line = { ...notice, number: record?.number ?? 0 };
    return new TextEncoder().encode(`${JSON.stringify(line)}\n`);
  }

  /** Closes the responses of idle queues, and keeps a timer only for the others. */
  #settle(): void {
    const { active } = this.#arbiter;
    let time = this.#arbiter.nextReview;
    for (const [client, { controller, beatAt }] of this.#listeners) {
      if (active.has(client)) time = Math.min(time, beatAt);
      else {
        controller.close();
        this.#listeners.delete(client);
      }
    }
    if (time >= this.#timerAt && time < Infinity) return;
    this.#cancelTimer?.();
    this.#timerAt = time;
    const delay = Math.max(1, Math.ceil(time - Date.now()));
    this.#cancelTimer = startTimer(delay, () => this.#tick());
  }

  #tick(): void {
    const now = Date.now();
    this.#timerAt = Infinity;
    for (const [client, listener] of this.#listeners) {
      const record = this.#arbiter.active.get(client);
      if (!record || listener.beatAt > now) continue;
      const beat = record.lease / BEATS_PER_LEASE;
      listener.beatAt = now + beat;
      // If its request ended before the response was sent, nothing cancels it.
      // Its lease then runs out, which closes it.
      if (!listener.isRead) continue;
      listener.isRead = false;
      // That its request has ended may show only at the next write or two.
      record.leaseEnd = Math.max(
        record.leaseEnd,
        now + record.lease - 2 * beat,
      );
      this.#send({ client, time: now });
    }
    if (this.#arbiter.nextReview <= now) this.#push(this.#arbiter.review(now));
    this.#settle();
  }
}
