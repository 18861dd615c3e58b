import { assertEquals, assertMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Progress } from "../../../examples/crawler/terminal.ts";
import { ROOT } from "../../support/commands.ts";
import { deferred } from "../../support/helpers.ts";
import { after, CRAWLER, links, makeCrawl, serve } from "./support.ts";

/** Replays output on a screen that knows "up N lines and erase", and no colour. */
function screenOf(output) {
  const lines = [];
  for (const line of output.split("\n")) {
    const [, up = 0] = /\r.\[(\d+)A.\[J/.exec(line) ?? [];
    lines.length -= Number(up);
    lines.push(line.replace(/\p{Cc}(\[[\d?]*\w)?/gu, ""));
  }
  return lines.join("\n");
}

describe("Progress", () => {
  it("redraws in place on a terminal, and leaves only the notes", async () => {
    const held = deferred();
    await using site = serve({
      "/": links("/a", "/b"),
      "*": after(held.promise, links()),
    });
    const drawn = deferred();
    let output = "";
    const write = (text) => {
      output += text;
      if (/done 1 .*running 1 /.test(screenOf(output))) drawn.resolve();
    };
    const crawl = makeCrawl(site, { maxGo: 1 });
    const term = Deno.env.get("TERM");
    Deno.env.set("TERM", "xterm");
    const progress = new Progress(crawl, { isTTY: true, write });
    if (term === undefined) Deno.env.delete("TERM");
    else Deno.env.set("TERM", term);

    const running = crawl.run();
    await drawn.promise;
    progress.note("a note");
    const during = screenOf(output);
    held.resolve();
    await running;
    progress.end();
    assertMatch(
      during,
      /^a note\n\n127\S+ {2}━{4}─{8} +1\/3 {2}4 at once, 1000\/s {2}waits for a slot\ndone 1 {2}running 1 {2}length 1 {2}maxLength 2 {2}maxGo 1\n$/,
    );
    assertEquals(screenOf(output), "a note\n");
  });

  it("ends the crawler quietly when its reader leaves", async () => {
    const [program, ...args] = CRAWLER;
    const options = { args, cwd: ROOT, stdout: "piped", stderr: "piped" };
    const child = new Deno.Command(program, options).spawn();
    await child.stdout.cancel();
    assertEquals(await new Response(child.stderr).text(), "");
    assertEquals((await child.status).code, 130);
  });
});
