// The work of the example: a batch of prompts, and one urgent call in its middle.

import type { Client } from "./clients.ts";
import type { Prompt } from "./mock_api.ts";

/** How far a batch has come. */
export interface Status {
  calls: number;
  done: number;
  running: number;
  waitingFor?: string | undefined;
  /** How long the urgent call took, and how many waiting calls it passed. */
  urgent?: { ms: number; passed: number } | undefined;
}

/** Makes prompts of very different lengths, and the same ones on every run. */
export function makePrompts(count: number): Prompt[] {
  return Array.from({ length: count }, (_, n) => ({
    prompt: `Summarise review ${n}: ${"good ".repeat(20 + n * 7919 % 400)}`,
    max_tokens: 500,
  }));
}

/** Sends all prompts, and calls `onStatus` whenever a call starts or ends. */
export async function sendBatch(
  client: Client,
  prompts: Prompt[],
  onStatus: (status: Status) => void,
): Promise<void> {
  const { dispatch } = client;
  let done = 0;
  let urgent: Status["urgent"];
  const report = () =>
    onStatus({
      calls: prompts.length,
      done,
      running: dispatch.running,
      waitingFor: client.waitingFor?.(),
      urgent,
    });
  dispatch.on("started", report);

  async function sendUrgent(): Promise<void> {
    const [start, passed] = [performance.now(), dispatch.length];
    await client.complete({ prompt: "Is the shop open?", max_tokens: 20 }, -1);
    urgent = { ms: Math.round(performance.now() - start), passed };
  }

  await Promise.all(prompts.map(async (prompt) => {
    await client.complete(prompt);
    if (++done === Math.ceil(prompts.length / 3)) await sendUrgent();
    report();
  }));
}
