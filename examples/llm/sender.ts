// One of several processes that share the API's quota through Redis. It reads
// its prompts from standard input, and prints its status as lines of JSON.

import { RedisStore } from "@maxgo/dispatch/stores/redis";
import { Redis } from "ioredis";
import { sendBatch, type Status } from "./batch.ts";
import { budgetClient } from "./clients.ts";

const [api, redis] = Deno.args as [string, string];

await using store = new RedisStore({
  // Processes share a quota if their stores have the same name.
  name: `llm example ${api}`,
  connect: () => new Redis(redis),
  // Without this, the calls would wait until Redis is back.
  onError(error) {
    console.error(`llm: ${error}`);
    Deno.exit(1);
  },
});
const client = await budgetClient(api, store);

const print = (status: Status) => console.log(JSON.stringify(status));
print({ calls: 0, done: 0, running: 0 });
await sendBatch(client, await new Response(Deno.stdin.readable).json(), print);
