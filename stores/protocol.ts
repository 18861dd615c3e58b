// What a queue and a store say to each other: version 1.
//
// A queue sends numbered reports, each of which replaces the one before. The
// store answers with grants, and keeps them until a report acknowledges them. So
// any message may be lost, repeated or late. Both sides ignore fields and kinds
// that they do not know, which lets later releases add to it.
//
// Each listed lane costs time in every call. So the store may park a lane that
// only time can free: its queue does not list it until then. The store recalls
// it sooner after a refund, and before another task of its group would start.

/** The version of the messages and of the stored data. */
export const VERSION = 1;

/**
 * What one task takes of one meter. A meter is a `maxGo`, a rate or a budget, of
 * one group or of all together.
 */
export interface Need {
  meter: string;
  amount: number;
  /** The limit by which this task is judged. Absent: it is only counted. */
  limit?: number;
  /** How long the amount counts. Absent: while the task holds its slot. */
  interval?: number;
  /** The meter is for all groups together. */
  total?: true;
}

/** Waiting tasks that follow each other, and have the same key and needs. */
export interface Ask {
  key: number;
  /** 0 stands for the tasks that are not listed, and has the key of the first. */
  count: number;
  /** An array of {@linkcode Need} as JSON, so that it comes back unchanged. */
  needs: string;
}

/** The first waiting tasks of one group: its new starts, or those that resume. */
export interface Lane {
  group: string;
  resuming: boolean;
  asks: Ask[];
  /** The turn with which it was parked, if it has just come back. */
  turn?: number | undefined;
}

/** Something that the store must do once. */
export type Change =
  | { kind: "pause"; group: string; duration: number }
  | { kind: "charge"; meter: string; amount: number; interval: number }
  /** `time` is when the store made the charge. */
  | { kind: "refund"; meter: string; amount: number; time: number };

/** All that a queue holds and waits for. */
export interface Snapshot {
  /** The number of the last grant that it has used or given back. */
  seen: number;
  /** How many more tasks its dispatch can run, and how many may be new starts. */
  slots: number;
  starts: number;
  /** What its running tasks hold, by meter. */
  held: Record<string, number>;
  lanes: Lane[];
  /** How many more lanes are parked. Absent: the store must park none. */
  parked?: number | undefined;
  /** Those that have not been acknowledged, with rising numbers. */
  changes: (Change & { number: number })[];
}

/** A message from a queue to the store. */
export interface Report extends Snapshot {
  version: number;
  /** Unique to the queue. */
  client: string;
  /** Where its notices go. The queues of one store object share it. */
  address: string;
  /** Rises with each report, so that a late one is ignored. */
  number: number;
  /** How long the store keeps this report if no other follows. */
  lease: number;
}

/** Permission to start tasks. The store has already counted them. */
export interface Grant {
  number: number;
  group: string;
  resuming: boolean;
  needs: string;
  /** 0 recalls the group's parked lane: the next report should list it. */
  count: number;
  time: number;
  /** Its lease ran out, so it may only be given back. */
  lapsed?: true;
}

/** A message from the store to a queue. */
export interface Notice {
  client: string;
  /** The store's clock. */
  time: number;
  /** All grants that have not been acknowledged. */
  grants?: Grant[];
  /** After this long, time alone may free a task: report again then. */
  wait?: number;
}

/** A lane of new starts that the store has taken out of a report. */
export interface Parking {
  group: string;
  /** Those of its first task. With other needs, it must be listed again. */
  needs: string;
  /** When to list it again, by the store's clock. */
  until: number;
  turn: number;
}

/** The notice that answers a report. */
export interface Reply extends Notice {
  /** How many of the lanes wait for a limit of their own group. */
  blocked: number;
  /** The changes from the number `from` on were made at `time`. */
  changed?: { from: number; time: number };
  parked?: Parking[];
}

/** Takes tasks that have been granted out of a lane, and of the free slots. */
export function deduct(
  room: Pick<Snapshot, "slots" | "starts">,
  lane: Lane | undefined,
  resuming: boolean,
  count: number,
): void {
  room.slots -= count;
  if (!resuming) room.starts -= count;
  for (let ask; count > 0 && (ask = lane?.asks[0])?.count;) {
    const taken = Math.min(ask.count, count);
    count -= taken;
    if (!(ask.count -= taken)) lane!.asks.shift();
  }
}
