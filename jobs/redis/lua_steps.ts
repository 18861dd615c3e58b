// What can be asked of the Lua script.

/** A Redis command with its arguments. */
export type Command = (string | number)[];

/** The key of a counter, and for a daily one the seconds that it is kept. */
export type Counter = [key: string, ttl?: number];

/** What begins our keys, and the id of a worker. */
export type WorkerRef = [base: string, id: string];

/** Where jobs wait until they are due. */
export type Schedule =
  /** A sorted set. If it is `shared` with Ruby, other queues' jobs stay in it. */
  | { kind: "zset"; key: string; shared: boolean }
  /** The lists of resque-scheduler, which are left alone while `lock` exists. */
  | { kind: "delayed"; prefix: string; extras: string; lock: string };

/** A place in a schedule: after `skip` entries from the score `score` on. */
export interface Cursor {
  score: string;
  skip: number;
}

/**
 * Moves up to `count` payloads into a worker's hash, under the fields
 * `<first>:<queue>`, `<first + 1>:<queue>` and so on. A worker that gets any
 * has a lease of at most `lease` afterwards, even if it was taken for dead.
 */
interface Take {
  worker: WorkerRef;
  lease: number;
  count: number;
  first: number;
  queue: string;
}

/** One atomic piece of work. */
export type Step =
  /** Runs the commands, and returns the last reply. */
  | { op: "run"; commands: Command[] }
  /**
   * Registers a worker and renews its lease, for `emptyLease` if it holds
   * nothing. Returns the `TIME` of Redis.
   */
  | { op: "renew"; worker: WorkerRef; lease: number; emptyLease: number }
  /** Takes from a queue. Returns the payloads, or `null` if work is paused. */
  | Take & {
    op: "take";
    key: string;
    pop: "LPOP" | "RPOP";
    pauseKey: string | undefined;
  }
  /**
   * Takes jobs for `queues` that are due at `now`. Returns the payloads, how many
   * entries it passed over, and the next cursor unless it reached the end.
   */
  | Take & {
    op: "takeDue";
    from: Schedule;
    now: string;
    cursor: Cursor;
    queues: string[];
  }
  /** If a worker still holds a field: runs `store`, lets go, counts, returns 1. */
  | {
    op: "move";
    worker: WorkerRef;
    field: string;
    store: Command[];
    counters: Counter[];
  }
  /** Lets go of fields, and counts them. Returns 1 for each that was still held. */
  | { op: "delete"; worker: WorkerRef; fields: string[]; counters: Counter[] }
  /** Returns a held payload, or its bytes in hex. */
  | { op: "read"; worker: WorkerRef; field: string; hex?: boolean }
  /** Returns the ids of the other workers that have no lease. */
  | { op: "deadWorkers"; worker: WorkerRef }
  /**
   * Unregisters a worker that has no lease and holds nothing, and then runs the
   * commands. With `resign`, it first gives its lease up.
   */
  | {
    op: "unregister";
    worker: WorkerRef;
    resign: boolean;
    commands: Command[];
  }
  /** Adds a delayed job's own fields to the list where `takeDue` finds them. */
  | {
    op: "saveExtras";
    extras: string;
    entry: string;
    text: string;
    until: string;
  };
