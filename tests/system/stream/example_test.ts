import { join } from "node:path";
import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { run, tempFolder } from "../../support/commands.ts";
import { range } from "../../support/helpers.ts";

const COMMAND = [
  Deno.execPath(),
  "run",
  "--allow-net=127.0.0.1",
  "--allow-read",
  "--allow-write",
  "examples/pipeline.ts",
];

describe("examples/pipeline.ts", () => {
  it("writes every known order in order, through an outage", async () => {
    await using folder = await tempFolder();
    const [input, output] = ["in", "out"].map((name) =>
      join(folder.path, name)
    );
    const ids = range(30).map(String);
    await Deno.writeTextFile(input, ["nonsense", "", ...ids].join("\r\n"));
    const { code, stdout, stderr } = await run([...COMMAND, input, output]);
    assertEquals(code, 0, stderr);
    assertStringIncludes(stderr, "Skipped nonsense");
    assertMatch(stdout, /attempt 1: Error: The service answered 503/);
    assertMatch(stdout, /attempt \d+: Error: The circuit is open/);
    const lines = (await Deno.readTextFile(output)).trim().split("\n");
    assertEquals(lines.map((line) => JSON.parse(line).id), ids);
  });

  it("runs with no arguments", async () => {
    await using folder = await tempFolder();
    const { stdout } = await run(COMMAND, { env: { TMPDIR: folder.path } });
    assertStringIncludes(stdout, "Wrote 20 orders");
  });
});
