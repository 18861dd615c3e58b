import type { Engine } from "./engine.ts";
import type { Command } from "./script.ts";

/** What begins each key that is ours, after the namespace. Format version 1. */
export const OURS = "dispatch:v1:";

/** The commands that add a payload to a queue, which both engines name alike. */
export function enqueue(
  { prefix, front }: Pick<Engine, "prefix" | "front">,
  queue: string,
  text: string,
  end: "front" | "back",
): Command[] {
  const left = (front === "LEFT") === (end === "front");
  return [
    ["SADD", `${prefix}queues`, queue],
    [left ? "LPUSH" : "RPUSH", queueKey(prefix, queue), text],
  ];
}

/** The list of a queue. */
export function queueKey(prefix: string, queue: string): string {
  return `${prefix}queue:${queue}`;
}

/** The keys that let any worker recover the jobs of another. */
export class WorkerKeys {
  /** A set of the ids of the workers that may hold jobs. */
  readonly workers: string;
  /** Followed by an id, a key that expires when that worker falls silent. */
  readonly leases: string;
  /** This worker's lease. */
  readonly lease: string;
  /**
   * A hash of this worker's payloads, by `<number>:<queue>`. The queue is empty
   * for a job on its way from a schedule to the queue that it names.
   */
  readonly held: string;

  constructor(prefix: string, id: string) {
    this.workers = `${prefix}${OURS}workers`;
    this.leases = `${prefix}${OURS}lease:`;
    this.lease = this.leases + id;
    this.held = `${prefix}${OURS}held:${id}`;
  }
}
