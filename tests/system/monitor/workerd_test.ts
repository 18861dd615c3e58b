import { join } from "node:path";
import {
  assertEquals,
  assertLess,
  assertMatch,
  assertNotMatch,
  assertObjectMatch,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { bundle, tempFolder } from "../../support/commands.ts";
import {
  serveWorker,
  WORKERD_BUILDS,
  WORKERD_FLAGGED,
} from "../../support/workerd.ts";
import { onEach } from "../workers/support.ts";
import { until } from "./until.ts";

/** Runs a test in every build, and under every flag, at once: they mostly wait. */
async function inEachWorkerd(test) {
  await using folder = await tempFolder();
  const main = await bundle(
    join(import.meta.dirname, "programs/worker.ts"),
    join(folder.path, "worker.js"),
  );
  await onEach({ ...WORKERD_BUILDS, ...WORKERD_FLAGGED }, async (build, n) => {
    // Each workerd writes its configuration beside its bundle.
    const copy = join(folder.path, `${n}.js`);
    await Deno.copyFile(main, copy);
    await withWorker(copy, build, test);
  });
}

async function withWorker(main, build, test) {
  await using worker = await serveWorker(main, { build });
  await test(async (path, method, body) => {
    const response = await fetch(worker.url + path, {
      method,
      body,
      headers: { authorization: "Bearer s3cret" },
      signal: AbortSignal.timeout(60_000),
    });
    const text = await response.text();
    assertEquals(response.status, 200, text + worker.log());
    return text.startsWith("<") ? text : JSON.parse(text);
  });
  assertNotMatch(worker.log(), /hung|uncaught/i);
}

const CRAWL = "/admin/dispatches/crawl";

describe("Monitor at module scope in workerd", () => {
  it("lets requests await the task of another, which a third sets off", () =>
    inEachWorkerd(async (ask) => {
      const ran = ask("/run");
      await until(async () => (await ask(CRAWL)).length === 1);
      const waits = ["a", "b", "c"].map((body) => ask("/done", "POST", body));
      const many = ask("/doneMany");
      await until(async () => await ask("/waiters") === 4);
      await ask(CRAWL, "PATCH", '{"maxGo":1}');
      assertEquals([await ran, await many], ["ran", 12_000]);
      assertEquals(
        (await Promise.all(waits)).map(({ state, body }) => [state, body]),
        [["succeeded", "a"], ["succeeded", "b"], ["succeeded", "c"]],
      );
      assertMatch((await ask("/lines"))[0], /^crawl: .* succeeded 1,/);
    }));

  it("ends a wait for a task whose request has ended", () =>
    inEachWorkerd(async (ask) => {
      await ask("/leave");
      assertObjectMatch(await ask("/done", "POST", ""), {
        state: "cancelled",
        error: "AbortError: The task's request has ended",
      });
    }));

  it("does so too after an earlier caller has come and gone", () =>
    inEachWorkerd(async (ask) => {
      const ran = ask("/run");
      await until(async () => (await ask(CRAWL)).length === 1);
      const first = ask("/done", "POST", "");
      await until(async () => await ask("/waiters") === 1);
      // Its delay keeps the dispatch from going idle when the first has ended.
      const id = await ask("/leave");
      await ask(CRAWL, "PATCH", '{"maxGo":1}');
      assertEquals([await ran, (await first).state], ["ran", "succeeded"]);
      assertEquals(
        (await ask(`/done?id=${id}`, "POST", "")).state,
        "cancelled",
      );
    }));

  it("serves the dashboard, stops, and dates a task of module scope", () =>
    inEachWorkerd(async (ask) => {
      assertMatch(await ask("/admin"), /<title>Dispatch monitor/);
      const { enqueuedAt, waitTime } = await ask(
        "/admin/dispatches/early/tasks/1",
      );
      assertLess(Math.abs(Date.now() - enqueuedAt), 3_600_000);
      assertLess(waitTime, 3_600_000);
      const ran = ask("/run");
      await until(async () => (await ask(CRAWL)).length === 1);
      await ask(CRAWL, "PATCH", '{"maxGo":1}');
      assertEquals(
        (await ask(CRAWL, "PATCH", '{"started":false}')).started,
        false,
      );
      await ask(CRAWL, "PATCH", '{"started":true}');
      assertEquals(await ran, "ran");
    }));
});
