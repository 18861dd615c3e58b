// Splits a batch unevenly over three processes, each of which runs sender.ts.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import type { Trial } from "./display.ts";
import type { Prompt } from "./mock_api.ts";

const SENDER = fileURLToPath(new URL("sender.ts", import.meta.url));
/** Where each process's part of the batch begins, and where the last one ends. */
const CUTS = [0, 0.7, 0.9, 1];

/** Sends the prompts from processes that share one quota through `redis`. */
export async function sendFromProcesses(
  redis: string,
  prompts: Prompt[],
  { api, statuses }: Trial,
): Promise<void> {
  const senders = CUTS.slice(1).map((_, index) => {
    const args = ["run", "-q", "--allow-net", "--allow-env", SENDER];
    const child = spawn(Deno.execPath(), [...args, api.url, redis], {
      stdio: ["pipe", "pipe", "inherit"],
    });
    const lines = createInterface(child.stdout);
    lines.on("line", (line) => statuses[index] = JSON.parse(line));
    const ended = once(child, "close").then(([code]) => {
      if (code !== 0) throw new Error(`process ${index + 1} failed`);
    });
    return { child, ready: Promise.race([once(lines, "line"), ended]), ended };
  });
  try {
    // They start together, so that their start-up times do not count.
    await Promise.all(senders.map(({ ready }) => ready));
    const cuts = CUTS.map((cut) => Math.round(cut * prompts.length));
    for (const [index, { child }] of senders.entries()) {
      child.stdin.end(
        JSON.stringify(prompts.slice(cuts[index], cuts[index + 1])),
      );
    }
    await Promise.all(senders.map(({ ended }) => ended));
  } finally {
    for (const { child } of senders) child.kill();
  }
}
