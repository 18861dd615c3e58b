import type { Snapshot } from "../types.ts";
import type { Tone } from "./dom.ts";
import { number, plural } from "./format.ts";

type Diagnosis = [label: string, tone: Tone, text: string];

/** Says in words why a dispatch is slow or stuck. */
export function diagnose(now: Snapshot): Diagnosis {
  const [label, tone, finding] = mainFinding(now);
  const unfinished = now.enqueued - now.succeeded - now.failed - now.cancelled;
  // These hold slots, yet are in no list: their tasks have moved on.
  const aborted = now.running - (unfinished - now.length - now.suspended);
  const text = [
    now.stuckCount &&
    `${plural(now.stuckCount, "task is", "tasks are")} stuck.`,
    finding,
    aborted > 0 && plural(aborted, "slot is", "slots are") +
      " held by cancelled or timed-out work that has not returned.",
  ].filter(Boolean).join(" ");
  return now.stuckCount > 0 && tone !== "warn"
    ? [`${number(now.stuckCount)} stuck`, "bad", text]
    : [label, tone, text];
}

function mainFinding(now: Snapshot): Diagnosis {
  const waiting = now.length
    ? plural(now.length, "task waits", "tasks wait")
    : "";
  const end = waiting ? `, and ${waiting}.` : ".";
  if (now.closed) {
    const risk = waiting && " A maxGo of 0 would cancel what waits.";
    return ["Closed", "quiet", `The dispatch is closed${end}${risk}`];
  }
  if (!now.started) {
    return ["Stopped", "warn", `Nothing starts while it is stopped${end}`];
  }
  if (now.maxGo === 0) {
    return ["Held", "warn", `Nothing starts while maxGo is 0${end}`];
  }
  if (waiting && now.running >= now.maxGo) {
    return ["At its limit", "busy", `Every slot is taken${end}`];
  }
  if (waiting) {
    const rate = now.rate ? "the rate limit, " : "";
    const causes = `${rate}a delay, a retry or a group's limit`;
    return ["Waiting", "busy", `Slots are free, but ${waiting} for ${causes}.`];
  }
  return now.running || now.suspended
    ? ["Running", "good", "No task is waiting to start."]
    : ["Idle", "quiet", "No task is running or waiting."];
}
