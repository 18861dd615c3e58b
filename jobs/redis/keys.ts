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
