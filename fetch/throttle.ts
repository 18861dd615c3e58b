// Lays the limits of each host over a `GroupQueue`, and forgets idle hosts.

import type { Dispatch } from "../core/dispatch.ts";
import type { TaskInfo } from "../core/types.ts";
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
  /** The own keys of the calls that were put last, by id. */
  putLast?: Map<number, number>;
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
export class HostThrottle<T extends Ticket = Ticket> implements GroupThrottle {
  /** The unfinished calls, by id. Other tasks of the dispatch teach it nothing. */
  readonly tickets: Map<number, T> = new Map();
  readonly #dispatch: Dispatch;
  readonly #queue: GroupQueue;
  readonly #options: ThrottleOptions;
  readonly #hosts = new Map<string, Host>();
  readonly #refresh: (group: string) => void;
  #sweepAt = 0;

  constructor(dispatch: Dispatch, queue: GroupQueue, options: ThrottleOptions) {
    this.#dispatch = dispatch;
    this.#queue = queue;
    this.#options = options;
    dispatch.on("retrying", (task) => this.#putLast(task));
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
    const ticket = this.tickets.get(id);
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

  /** Forgets a call that has ended. */
  ended(id: number, ticket: Ticket): void {
    this.release(ticket);
    this.#hosts.get(ticket.group)?.putLast?.delete(id);
    this.tickets.delete(id);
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
    if (!host.limits.isShut) this.#restoreKeys(host);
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
    const now = clock.now();
    host.forgetAt = Math.max(host.forgetAt, now + MEMORY);
    if (host.limits.running) return;
    // A quota must still be known when the calls that wait for it start.
    const next = host.limits.nextStart(now) + MEMORY / 5;
    if (next < Infinity) host.forgetAt = Math.max(host.forgetAt, next);
  }

  /**
   * While a host accepts nothing, untried calls find out when it does again.
   * Otherwise the oldest calls would spend all their retries on that, and a few
   * dead URLs could hide that the host is well.
   */
  #putLast({ id, group = "", key }: TaskInfo): void {
    const host = this.#hosts.get(group);
    if (!host?.limits.isShut || !this.tickets.has(id) || key === Infinity) {
      return;
    }
    (host.putLast ??= new Map()).set(id, key);
    this.#dispatch.setKey(id, Infinity);
  }

  #restoreKeys({ putLast }: Host): void {
    putLast?.forEach((key, id) => {
      // A task that has ended, or that the user has moved, is left alone.
      const isLast = this.#dispatch.get(id)?.key === Infinity;
      if (!isLast || this.#dispatch.setKey(id, key)) putLast.delete(id);
    });
  }

  #newLimits(): HostLimits {
    return new HostLimits(this.#options.adaptive, this.#options.maxPause);
  }

  #find(group: string): Host | undefined {
    const host = this.#hosts.get(group);
    if (!host || host.limits.running) return host;
    if (clock.now() < host.forgetAt) return host;
    this.#hosts.delete(group);
  }

  #sweep(now: number): void {
    this.#sweepAt = now + MEMORY / 5;
    for (const group of this.#hosts.keys()) this.#find(group);
  }
}
