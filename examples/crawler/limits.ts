// A host's limit and its reason to wait, in words for the terminal and the page.

import type { GroupInfo } from "@maxgo/dispatch";

const WAITS: Record<string, string> = {
  maxGo: "waits at its limit",
  rate: "waits for its rate",
  pause: "paused",
};

/** The limits that are in force for a host. */
export function limitOf({ maxGo, rate }: GroupInfo): string {
  const perSecond = 1000 * rate!.limit / rate!.interval;
  return `${maxGo} at once, ${Number(perSecond.toPrecision(2))}/s`;
}

/** Why a host's next request has not started, if it has one. */
export function waitOf({ waitingFor = "", length }: GroupInfo): string {
  return length ? WAITS[waitingFor] ?? "waits for a slot" : "";
}
