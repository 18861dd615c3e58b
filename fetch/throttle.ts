// Lays the limits of each host over a `GroupQueue`, and forgets idle hosts.

import { clock } from "../internal/clock.ts";
import { type GroupThrottle, queueTraits } from "../internal/queue_traits.ts";
import type { GroupQueue } from "../queues/group_queue.ts";
import type { Queued } from "../queues/queue.ts";
import { HostLimits, type Reply, type Verdict } from "./host_limits.ts";
import type { LoadedRequest } from "./limit_finder.ts";

const DEFAULT_PER_HOST = 16;
/** How long a host is remembered after its last request and its last wait. */
const MEMORY = 300_000;

interface Host {
  readonly limits: HostLimits;
  forgetAt: number;
}

/** A call, as the throttle follows it through its attempts. */
export interface Ticket {
  readonly group: string;
  /** How many of its attempts found the host overloaded. */
  failures?: number;
  /** The host whose slot it holds. */
  host?: Host | undefined;
  /** Its request, until that has had a reply or was lost. */
  request?: LoadedRequest | undefined;
}

/** The settings of a {@linkcode HostThrottle}. */
export interface ThrottleOptions {
  perHost: number | undefined;
  adaptive: boolean;
  maxPause: number;
}

/** Tells a queue what each host allows, and learns from each reply. */
export class HostThrottle implements GroupThrottle {
  readonly #queue: GroupQueue;
  readonly #options: ThrottleOptions;
  readonly #tickets: ReadonlyMap<number, Ticket>;
  readonly #hosts = new Map<string, Host>();
  readonly #refresh: (group: string) => void;
  #sweepAt = 0;

  /** `tickets` has the unfinished calls by id. Other tasks teach it nothing. */
  constructor(
    queue: GroupQueue,
    tickets: ReadonlyMap<number, Ticket>,
    options: ThrottleOptions,
  ) {
    this.#queue = queue;
    this.#tickets = tickets;
    this.#options = options;
    this.#refresh = queueTraits.get(queue)!.setThrottle!(this);
  }

  maxGo(group: string, configured: number): number {
    const { perHost = configured < Infinity ? configured : DEFAULT_PER_HOST } =
      this.#options;
    const limits = this.#find(group)?.limits ?? this.#newLimits();
    return limits.maxGo(Math.min(perHost, configured), clock.now());
  }

  rate(group: string): { limit: number; interval: number } | undefined {
    const pace = this.#find(group)?.limits.pace ?? Infinity;
    if (pace === Infinity) return undefined;
    // A rate's limit is an integer, which is too coarse for a slow pace.
    return pace >= 0.01
      ? { limit: Math.round(pace * 1000), interval: 1000 }
      : { limit: 1, interval: Math.round(1 / pace) };
  }

  blockedUntil(group: string): number {
    const now = clock.now();
    const time = this.#find(group)?.limits.nextStart(now) ?? 0;
    return time > now ? Math.ceil(time) : 0;
  }

  started(group: string, { id }: Queued): void {
    const ticket = this.#tickets.get(id);
    if (!ticket) return;
    const now = clock.now();
    if (now >= this.#sweepAt) this.#sweep(now);
    const host = this.#find(group) ??
      { limits: this.#newLimits(), forgetAt: 0 };
    this.#hosts.set(group, host);
    ticket.host = host;
    ticket.request = host.limits.start(ticket.failures ?? 0, now);
  }

  groups(): Iterable<string> {
    this.#sweep(clock.now());
    return this.#hosts.keys();
  }

  has(group: string): boolean {
    return !!this.#find(group);
  }

  /** Takes in how a request ended, and pauses its host if need be. */
  settle(ticket: Ticket, outcome: Reply | "timeout" | "lost"): Verdict {
    const { group, host, request } = ticket;
    if (!host || !request) {
      return { refused: false, overloaded: false, pause: 0, wait: 0 };
    }
    ticket.request = undefined;
    const now = clock.now();
    const verdict = typeof outcome === "string"
      ? host.limits.lost(request, outcome === "timeout", now)
      : host.limits.replied(request, outcome, now);
    if (verdict.overloaded) ticket.failures = request.failures + 1;
    const pause = Math.min(verdict.pause, this.#options.maxPause);
    host.forgetAt = Math.max(host.forgetAt, now + pause + MEMORY);
    if (pause) this.#queue.pause(group, pause);
    this.#refresh(group);
    return verdict;
  }

  /** Gives back what an attempt held. It may be called more than once. */
  release(ticket: Ticket): void {
    this.settle(ticket, "lost");
    const { host } = ticket;
    if (!host) return;
    ticket.host = undefined;
    host.limits.released();
    host.forgetAt = Math.max(host.forgetAt, clock.now() + MEMORY);
  }

  #newLimits(): HostLimits {
    return new HostLimits(this.#options.adaptive, this.#options.maxPause);
  }

  #find(group: string): Host | undefined {
    const host = this.#hosts.get(group);
    if (!host || host.limits.running) return host;
    const now = clock.now();
    if (now < host.forgetAt || now < host.limits.nextStart(now)) return host;
    this.#hosts.delete(group);
  }

  #sweep(now: number): void {
    this.#sweepAt = now + MEMORY / 5;
    for (const group of this.#hosts.keys()) this.#find(group);
  }
}
