import { assertMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { mustRun } from "../../support/commands.ts";

const deno = (...args) => mustRun([Deno.execPath(), ...args]);

describe("examples/threads", () => {
  it("counts the primes below five million", async () => {
    const output = await deno(
      "run",
      "--allow-read",
      "examples/threads/main.ts",
    );
    for (const size of [1, navigator.hardwareConcurrency]) {
      assertMatch(output, new RegExp(`size ${size}: 348513 primes`));
    }
  });
});

describe("ThreadPool", () => {
  it("takes either kind of Worker, and checks the types of its tasks", async () => {
    await deno("check", "tests/system/threads/fixtures/types.ts");
  });
});
