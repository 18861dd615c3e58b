import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import process from "node:process";
import { Dispatch } from "@maxgo/dispatch";
import { Monitor } from "@maxgo/dispatch/monitor";
import {
  assertEquals,
  assertMatch,
  assertNotEquals,
  assertStringIncludes,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  bundle,
  mustRun,
  run,
  RUNTIMES,
  tempFolder,
} from "../../support/commands.ts";
import { findProgram } from "../../support/programs.ts";
import { until } from "./until.ts";

const curl = findProgram("curl");
const promtool = findProgram("promtool");

function build(name, folder) {
  return bundle(
    join(import.meta.dirname, "programs", `${name}.ts`),
    join(folder.path, `${name}.mjs`),
    { platform: "node" },
  );
}

async function startServer([program, ...args]) {
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "inherit"] });
  const closed = once(child, "close");
  const [line] = await Promise.race([once(child.stdout, "data"), closed]);
  // The server's own id, since the child may be a launcher.
  const { port, pid } = JSON.parse(line);
  return {
    url: `http://127.0.0.1:${port}`,
    async [Symbol.asyncDispose]() {
      process.kill(pid);
      await closed;
    },
  };
}

describe("Monitor.fetch() and curl", { ignore: !curl }, () => {
  for (
    const [title, runtime, basePath = ""] of [
      ["Deno.serve", "deno"],
      ["Bun.serve", "bun"],
      ["a Hono route under basePath", "deno", "/admin"],
    ]
  ) {
    it(`resize a dispatch from 0 through ${title}`, async () => {
      await using folder = await tempFolder();
      const main = await build("server", folder);
      await using server = await startServer([
        ...RUNTIMES[runtime],
        main,
        basePath,
      ]);
      const base = server.url + basePath;
      const url = `${base}/dispatches/crawl`;
      const token = ["-H", "Authorization: Bearer s3cret"];
      const ask = (...args) =>
        mustRun([curl, "-sS", "--noproxy", "*", ...args]);
      const status = (...args) =>
        ask("-o", join(folder.path, "out"), "-w", "%{http_code}", ...args);
      const resize = ["-X", "PATCH", url, "-d", '{"maxGo":10}'];

      assertEquals(await status(...resize), "401");
      const large = join(folder.path, "large.json");
      await Deno.writeTextFile(large, '{"maxGo":5}'.padEnd(100_000));
      const upload = [...token, "-X", "PATCH", url, "-d", `@${large}`];
      assertEquals(await status(...upload), "413");
      assertEquals(
        await status(...upload, "-H", "Transfer-Encoding: chunked"),
        "413",
      );
      assertEquals(JSON.parse(await ask(url, ...token)).length, 3);

      assertEquals(JSON.parse(await ask(...resize, ...token)).maxGo, 10);
      await until(async () =>
        JSON.parse(await ask(url, ...token)).succeeded === 3
      );
      assertStringIncludes(
        await ask(`${base}/metrics`, ...token),
        'dispatch_max_go{dispatch="crawl"} 10\n',
      );
      assertStringIncludes(await ask(base), "<title>Dispatch monitor</title>");
      assertEquals(await status("--head", `${base}/`), "200");
    });
  }
});

describe("Monitor.metrics()", { ignore: !promtool }, () => {
  it("passes promtool check metrics", async () => {
    const crawl = new Dispatch({ onError() {} });
    using monitor = new Monitor({ crawl, 'a"} 1\r\nb\\ é😀': new Dispatch(0) });
    crawl.enqueue(() => new Promise((resolve) => setTimeout(resolve, 7)));
    crawl.enqueue(() => Promise.reject(new Error("no")));
    await crawl.idle();
    await using folder = await tempFolder();
    const check = async (text) => {
      const file = join(folder.path, "metrics");
      await Deno.writeTextFile(file, text);
      return await run([
        "sh",
        "-c",
        '"$0" check metrics < "$1"',
        promtool,
        file,
      ]);
    };
    const text = monitor.metrics();
    assertEquals(await check(text), { code: 0, stdout: "", stderr: "" });
    assertNotEquals((await check(text.replaceAll("_total", ""))).code, 0);
  });
});

describe("Monitor in a program", () => {
  for (const [runtime, command] of Object.entries(RUNTIMES)) {
    it(`reports on ${runtime}, and lets the program end`, async () => {
      await using folder = await tempFolder();
      const output = await mustRun(
        [...command, await build("finishing", folder)],
        { signal: AbortSignal.timeout(60_000) },
      );
      assertMatch(output, /^crawl: running 1\/1, .* stuck 1: #1 "slow" for /);
    });
  }

  it("holds on to neither a result nor an error", async () => {
    await using folder = await tempFolder();
    const main = await build("collecting", folder);
    const output = await mustRun([...RUNTIMES.node, "--expose-gc", main]);
    assertEquals(JSON.parse(output), { collected: [true, true], kept: 2 });
  });
});
