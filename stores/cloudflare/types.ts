import type { Notice, Report } from "../protocol.ts";

/** The part of a Durable Object binding that the store uses. */
export interface DurableObjectNamespace {
  /** Returns the id of the object with that name. */
  idFromName(name: string): unknown;
  /** Returns a stub of the object with that id. */
  get(id: never): { fetch(url: string, init: never): Promise<unknown> };
}

/** The part of a Durable Object's state that `LimitsObject` uses. */
export interface DurableObjectState {
  /** Holds requests back until `callback` has finished. */
  blockConcurrencyWhile(callback: () => Promise<void>): Promise<unknown>;
  /** The data that outlives an eviction. */
  storage: {
    list(): Promise<Map<string, unknown>>;
    put(key: string, value: unknown): Promise<void>;
    delete(key: string): Promise<unknown>;
    deleteAll(): Promise<void>;
    getAlarm(): Promise<number | null>;
    setAlarm(time: number): Promise<void>;
  };
}

/** The body of a call to the object. The response has a line of JSON: the reply. */
export interface Call {
  report: Report;
  /** The response stays open as the queue's lease, with a line for each notice. */
  listen: boolean;
  /**
   * The queue has no tasks, so nobody may be left to give back a grant that is on
   * its way. The object takes back those after `seen`, and the queue ignores them.
   */
  last?: boolean;
}

/** A line of a response: the reply, and after it a heartbeat or a grant. */
export interface Line extends Notice {
  /** The number of the last report that the object has of the queue. */
  number: number;
}

/** How many heartbeats an open response gets in the time of one lease. */
export const BEATS_PER_LEASE = 6;
