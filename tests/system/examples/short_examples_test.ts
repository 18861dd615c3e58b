import { assertEquals, assertGreaterOrEqual, assertMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { run, tempFolder } from "../../support/commands.ts";
import { range } from "../../support/helpers.ts";

const example = (...args) => run([Deno.execPath(), "run", "--quiet", ...args]);
const du = (...paths) => example("--allow-read", "examples/du.ts", ...paths);

describe("examples/du.ts", () => {
  it("adds up a tree that is deeper and wider than its limit", async () => {
    await using folder = await tempFolder();
    const leaves = [
      `${"deep/".repeat(40)}end`,
      ...range(40).map((n) => `${n}/x`),
    ];
    for (const leaf of leaves) {
      await Deno.mkdir(`${folder.path}/${leaf}`, { recursive: true });
      await Deno.writeTextFile(`${folder.path}/${leaf}/file`, "x".repeat(100));
    }
    await Deno.symlink("..", `${folder.path}/0/loop`);
    assertEquals(await du(folder.path, `${folder.path}/1`), {
      code: 0,
      stdout: `4102\t${folder.path}\n100\t${folder.path}/1\n`,
      stderr: "",
    });
  });

  it("names what it cannot read, goes on, and exits 1", async () => {
    const { code, stdout, stderr } = await du("no-such-path", "LICENSE");
    assertEquals(code, 1);
    assertMatch(stderr, /^du: .*no-such-path.*\n$/);
    assertMatch(
      stdout,
      new RegExp(`^${Deno.statSync("LICENSE").size}\tLICENSE$`, "m"),
    );
  });
});

describe("examples/triathlon.ts", () => {
  it("sends the athletes into the pool in each queue's order", async () => {
    const { code, stdout } = await example("examples/triathlon.ts");
    const [fifo, priority] = stdout.matchAll(
      /^(\w+): (\d+) minutes \((.*)\)$/gm,
    );
    assertEquals([code, fifo[1], priority[1]], [
      0,
      "FifoQueue",
      "PriorityQueue",
    ]);
    assertEquals(fifo[3], "Hare, Cheetah, Fox, Otter, Penguin, Turtle");
    assertEquals(priority[3], "Turtle, Penguin, Otter, Fox, Hare, Cheetah");
    // The Turtle needs 115 minutes, and under FIFO first waits 40 for a lane.
    // A busy machine can only add to either.
    assertGreaterOrEqual(Number(fifo[2]), 150);
    assertGreaterOrEqual(Number(priority[2]), 114);
  });
});

describe("examples/chains.ts", () => {
  it("shows another order under each queue", async () => {
    const { code, stdout } = await example("examples/chains.ts");
    const rows = stdout.trim().split("\n").map((row) => row.split(/ {2,}/, 2));
    assertEquals([code, ...rows], [
      0,
      ["FifoQueue", "a1 b1 c1 a2 b2 c2 a3 b3 c3"],
      ["LifoQueue", "c1 c2 c3 b1 b2 b3 a1 a2 a3"],
      ["PriorityQueue", "b1 b2 b3 a1 c1 a2 c2 a3 c3"],
      ["GroupQueue", "b1 b2 a1 c1 a2 c2 b3 a3 c3"],
    ]);
  });
});
