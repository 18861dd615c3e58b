import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { run } from "../../support/commands.ts";
import { fixture } from "./support.ts";

describe("Jobs.define", () => {
  it("types a job by its schema or by its run", async () => {
    const check = [Deno.execPath(), "check", fixture("types.ts")];
    const { code, stderr } = await run(check);
    assertEquals(code, 0, stderr);
  });
});
