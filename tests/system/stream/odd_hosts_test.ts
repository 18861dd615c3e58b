import { join } from "node:path";
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { bundle, mustRun, tempFolder } from "../../support/commands.ts";

describe("Streams and threads", () => {
  it("finish with missing globals, and with fake timers that never move", async () => {
    await using folder = await tempFolder();
    const program = await bundle(
      "tests/system/stream/fixtures/no_delays.ts",
      join(folder.path, "program.mjs"),
      { platform: "node" },
    );
    await Promise.all(["bare", "fake", "bare and fake"].map(async (host) => {
      const output = await mustRun(["node", program, host], {
        signal: AbortSignal.timeout(90_000),
      });
      assertEquals(JSON.parse(output), [
        20_000,
        20_000,
        20_000,
        0,
        20_000,
        100,
      ]);
    }));
  });
});
