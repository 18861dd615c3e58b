import { join } from "node:path";
import { assertEquals, assertMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  bundle,
  mustRun,
  RUNTIMES,
  tempFolder,
} from "../../support/commands.ts";

/** Gives the lines and outcomes of a program that has to end by itself. */
async function play(runtime, scenario) {
  await using folder = await tempFolder();
  const inFolder = (name) => join(folder.path, name);
  await Deno.writeTextFile(inFolder("package.json"), `{"type":"module"}`);
  await Deno.writeTextFile(inFolder("empty.js"), "");
  const program = await bundle(
    "tests/system/threads/fixtures/program.ts",
    inFolder("program.js"),
    { platform: "node" },
  );
  const output = await mustRun([...RUNTIMES[runtime], program, scenario], {
    signal: AbortSignal.timeout(90_000),
  });
  const lines = output.trim().split("\n");
  return { outcomes: JSON.parse(lines.pop()), lines };
}

for (const runtime of Object.keys(RUNTIMES)) {
  describe(`ThreadPool lets ${runtime} exit once it is closed,`, () => {
    it("with all that its threads logged", async () => {
      const { outcomes, lines } = await play(runtime, "log");
      assertEquals([outcomes, lines.length], [["done"], 200]);
    });

    it("though nobody reads the output of its threads", async () => {
      const { outcomes } = await play(runtime, "unread");
      assertEquals(outcomes, Array(50).fill("done"));
    });

    it("after a thread has spun past its timeout", async () => {
      const { outcomes } = await play(runtime, "spin");
      assertEquals(outcomes, [
        "TimeoutError: Task 2 timed out after 50 ms",
        "pong",
      ]);
    });

    it("after a handler has called exit()", async () => {
      const { outcomes: [lost, next] } = await play(runtime, "exit");
      assertMatch(lost, /^Error: Thread 0 crashed: it exited/);
      assertEquals(next, "pong");
    });

    it("after a script has ended without serve()", async () => {
      const { outcomes } = await play(runtime, "silent");
      assertEquals(outcomes.length, 2);
      for (const one of outcomes) {
        assertMatch(one, /could not start: .*serve\(\)/);
      }
    });
  });
}

describe("ThreadPool", () => {
  it("prints the output that a result went ahead of", async () => {
    const { outcomes, lines } = await play("node", "busy");
    assertEquals([outcomes, lines.length], [["done"], 200]);
  });

  it("fails only the task whose result cannot be decoded", async () => {
    const { outcomes } = await play("node", "deep");
    assertEquals(outcomes, [
      "DataCloneError: The task's input or result could not be decoded",
      "pong",
    ]);
  });
});
