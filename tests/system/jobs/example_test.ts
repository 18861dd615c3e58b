import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { mustRun, RUNTIMES } from "../../support/commands.ts";
import { NEEDS_REDIS } from "../../support/redis.ts";
import { redisJobs } from "../../support/redis_jobs.ts";
import { CLI, start } from "./support.ts";

async function runExample(REDIS_URL) {
  const output = await mustRun([...RUNTIMES.deno, "examples/jobs/main.ts"], {
    env: { REDIS_URL },
  });
  assertStringIncludes(output, '"SendWelcome" are invalid: args[0]');
  assertEquals(output.match(/^Welcomed .*/gm).sort(), [
    "Welcomed ada@example.com at attempt 1",
    "Welcomed alan@example.com at attempt 1",
    "Welcomed grace@example.com at attempt 2",
  ]);
}

describe("examples/jobs", () => {
  it("runs in memory", () => runExample(""));

  it("runs on Redis", NEEDS_REDIS, async () => {
    await using store = await redisJobs("sidekiq");
    await runExample(store.server.url);
    assertEquals(await store.client.get("stat:processed"), "4");
  });

  it("runs under the worker command", async () => {
    await using worker = start([
      ...[...RUNTIMES.deno, CLI, "examples/jobs/jobs.ts"],
      ...["--config", "examples/jobs/worker.jsonc"],
    ], { REDIS_URL: "", DISPATCH_TOKEN: "secret" });
    const [, url] = await worker.printed(/(http:\S+)[^]*Working/);
    const response = await fetch(`${url}jobs`, {
      method: "POST",
      headers: { authorization: "Bearer secret" },
      body: '{"job":"SendWelcome","args":["grace@example.com"]}',
    });
    assertMatch((await response.json()).id, /^[0-9a-f]{24}$/);
    await worker.printed(/server is busy[^]*Welcomed grace/);
    worker.signal("SIGTERM");
    assertEquals(await worker.exit, 0);
  });
});
