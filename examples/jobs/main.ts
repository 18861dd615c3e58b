// Enqueues three jobs and works them: one at once, one retried, one delayed.
//
//   deno run -A examples/jobs/main.ts
//   REDIS_URL=redis://127.0.0.1:6379 deno run -A examples/jobs/main.ts
//
// The worker command runs the same definitions until it is stopped:
//
//   deno run -A jobs/cli/mod.ts examples/jobs/jobs.ts --config examples/jobs/worker.jsonc

import jobs, { sendWelcome } from "./jobs.ts";

await sendWelcome.enqueue(["ada@example.com"]);
await sendWelcome.enqueue(["grace@example.com"]);
await sendWelcome.enqueue(["alan@example.com"], { delay: 500 });
await sendWelcome.enqueue(["no address"])
  .catch((error: Error) => console.log(error.message));

const { welcome } = jobs.work({ welcome: 2 }).dispatches;
await new Promise<void>((resolve) => {
  welcome.on("succeeded", () => welcome.stats().succeeded === 3 && resolve());
});
await jobs.close();
