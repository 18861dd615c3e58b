import { describe, it } from "@std/testing/bdd";
import { mustRun } from "../../support/commands.ts";

describe("pipe()", () => {
  it("and its companions infer their types, and a wrong step does not compile", async () => {
    const fixture = "tests/system/stream/fixtures/types.ts";
    await mustRun([Deno.execPath(), "check", fixture]);
  });
});
