import type { Rate } from "../internal/rate_window.ts";
import { earlier } from "../internal/sorted_set.ts";
import type { Account } from "./account.ts";
import type { Group, Member } from "./group.ts";
import type { GroupOrder } from "./group_order.ts";
import type { Queued } from "./queue.ts";
import type { StoreLink } from "./store.ts";

/** A snapshot of one group. It counts only the tasks of this process. */
export interface GroupInfo {
  /** The group's name. */
  group: string;
  /** How many of its tasks are in the queue. */
  length: number;
  /** How many of its tasks hold a slot. */
  running: number;
  /** The concurrency limit that is now in force. */
  maxGo: number;
  /** The rate limit that is now in force, if there is one. */
  rate?: Rate | undefined;
  /** How much of each of its own budgets is in use. */
  spent: Record<string, number>;
  /**
   * Why its next task cannot start: `"maxGo"`, `"rate"`, `"budget"`, `"pause"`,
   * `"total"` or `"store"`. Later releases may add more reasons.
   */
  waitingFor?: string | undefined;
}

/** The parts of a queue that decide whether a task may start. */
interface Judges<T extends Queued> {
  order: GroupOrder<T>;
  total: Account;
  store: StoreLink<T> | undefined;
}

/** Takes a snapshot of a group. */
export function describeGroup<T extends Queued>(
  group: Group<T>,
  judges: Judges<T>,
): GroupInfo {
  const { name, length, account } = group;
  const { order } = judges;
  const info: GroupInfo = {
    group: name,
    length,
    running: account.running,
    maxGo: order.maxGoOf(name, account.limits),
    spent: account.spent(),
  };
  const rate = slower(account.limits.rate, order.throttle?.rate(name));
  if (rate) info.rate = rate;
  const waitingFor = obstacle(group, judges);
  if (waitingFor) info.waitingFor = waitingFor;
  return info;
}

/** What the first task of a group waits for, as far as this process knows. */
function obstacle<T extends Queued>(
  group: Group<T>,
  { order, total, store }: Judges<T>,
): string | undefined {
  const { account, name } = group;
  if (group.pausedUntil) return "pause";
  const first = earlier(group.starting.first, group.resuming?.first);
  if (!first) return undefined;

  const blocks = (account: Account, member: Member<T> | undefined) =>
    member !== undefined && (
      account.running >= account.limits.maxGo ||
      !account.canHold(order.costOf(member)) ||
      (member.isStart && account.blockedUntil(member.task.cost) > 0)
    );
  // A task also waits while one that is ahead of it does not fit.
  const blocksAll = (account: Account) =>
    blocks(account, first) || blocks(account, order.ready.first?.next);

  if (account.running >= order.maxGoOf(name, account.limits)) return "maxGo";
  if (
    first.isStart && (account.rateBlockedUntil() || order.throttledUntil(first))
  ) return "rate";
  if (blocks(account, first)) return "budget";
  if (blocksAll(total)) return "total";
  if (!store) return undefined;
  // Under a fallback, it is the store's absence that holds a task back.
  const waits = order.judgesLimits
    ? blocksAll(store.fallback!)
    : store.isAsking;
  return waits ? "store" : undefined;
}

function slower(a: Rate | undefined, b: Rate | undefined): Rate | undefined {
  if (!a || !b) return a ?? b;
  return b.limit / b.interval < a.limit / a.interval ? b : a;
}
