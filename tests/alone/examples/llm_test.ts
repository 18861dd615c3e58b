import { assert, assertEquals, assertGreater, assertMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { run } from "../../support/commands.ts";
import { NEEDS_REDIS, startRedis } from "../../support/redis.ts";

const llm = (...args) =>
  run([Deno.execPath(), "run", "-qA", "examples/llm/main.ts", ...args], {
    signal: AbortSignal.timeout(90_000),
  });

/** Reads the table of results: an object of figures for each column. */
function readResults(stdout) {
  const row = (title) =>
    stdout.match(`(?<=\n${title}  +)\\S.*`)[0].split(/  +/);
  return row("Calls answered").map((answered, column) => ({
    answered,
    refused: parseFloat(row("Refused with 429")[column].split("(")[1]),
    used: parseFloat(row("Token quota used")[column]),
    passed: parseInt(row("Urgent call")[column].split("passed")[1]),
  }));
}

/**
 * Runs the example until its first column keeps to the quota and fills it. A
 * machine that stalls can spoil one run, but nothing can flatter one.
 */
async function runWithinQuota(...args) {
  let printed = "";
  for (let tries = 0; tries < 4; tries++) {
    const { code, stdout, stderr } = await llm(...args);
    assertEquals([code, stderr], [0, ""]);
    const results = readResults(stdout);
    if (results[0].used >= 90 && results[0].refused < 1) return results;
    printed += stdout;
  }
  assert(false, `No run used 90% with under 1% refused:\n${printed}`);
}

describe("examples/llm", () => {
  it("fills the token quota without refusals, which a rate limit cannot", async () => {
    const [budget, plain] = await runWithinQuota("--calls", "240");
    assertEquals([budget.answered, plain.answered], ["240", "240"]);
    assertGreater(budget.passed, 100);
    assertGreater(plain.refused, budget.refused);
  });

  it("explains a bad flag, and exits 1", async () => {
    const { code, stderr } = await llm("--calls", "many");
    assertEquals(code, 1);
    assertMatch(stderr, /^llm: --calls must be a whole number/);
  });
});

describe("examples/llm with --redis", NEEDS_REDIS, () => {
  it("shares one quota among three processes with uneven work", async () => {
    await using redis = await startRedis();
    const [shared] = await runWithinQuota("--calls=240", "--redis", redis.url);
    assertEquals(shared.answered, "168 + 48 + 24");
  });

  it("says why it cannot use Redis, and exits 1", async () => {
    await using redis = await startRedis();
    await redis.kill();
    const { code, stderr } = await llm("--redis", redis.url);
    assertEquals(code, 1);
    assertMatch(stderr, /^llm: .*ECONNREFUSED/m);
  });
});
