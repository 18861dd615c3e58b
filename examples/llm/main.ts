// Sends a batch to a mock LLM API that limits requests and tokens: once with a
// token budget, and beside it with a plain rate limit. With --redis, three
// processes share the budget instead. Start reading at clients.ts.
//
//   deno task llm [--calls 600] [--redis redis://127.0.0.1:6379]

import { parseArgs } from "node:util";
import { makePrompts, sendBatch } from "./batch.ts";
import { budgetClient, type Client, rateClient } from "./clients.ts";
import { printResults, showProgress, type Trial } from "./display.ts";
import { MockApi, type Prompt, QUOTA } from "./mock_api.ts";
import { sendFromProcesses } from "./processes.ts";

type Send = (prompts: Prompt[], trial: Trial) => Promise<void>;

function inThisProcess(connect: (api: string) => Promise<Client>): Send {
  return async (prompts, { api, statuses }) =>
    sendBatch(await connect(api.url), prompts, (now) => statuses[0] = now);
}

async function compare(ways: Record<string, Send>, calls: number) {
  const { requests, tokens, interval } = QUOTA;
  console.log(
    `The API allows ${requests} requests and ${tokens} tokens in any ` +
      `${interval / 1000} s. Sending ${calls} calls.\n`,
  );
  await using apis = new AsyncDisposableStack();
  const trials = Object.keys(ways).map((name): Trial => (
    { name, api: apis.use(new MockApi()), statuses: [] }
  ));
  {
    using _progress = showProgress(trials);
    const start = performance.now();
    await Promise.all(trials.map(async (trial) => {
      await ways[trial.name]!(makePrompts(calls), trial);
      trial.seconds = (performance.now() - start) / 1000;
    }));
  }
  printResults(trials);
}

try {
  const { values } = parseArgs({
    args: Deno.args,
    options: {
      calls: { type: "string", default: "600" },
      redis: { type: "string" },
    },
  });
  const calls = Number(values.calls);
  if (!(Number.isInteger(calls) && calls >= 10)) {
    throw new Error("--calls must be a whole number, 10 or more");
  }
  const ways: Record<string, Send> = values.redis === undefined
    ? {
      "Token budget": inThisProcess(budgetClient),
      "Plain rate limit": inThisProcess(rateClient),
    }
    : {
      "Three processes on Redis": sendFromProcesses.bind(null, values.redis),
    };
  await compare(ways, calls);
} catch (error) {
  console.error(`llm: ${(error as Error).message}`);
  Deno.exit(1);
}
