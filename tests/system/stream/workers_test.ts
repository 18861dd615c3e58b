import { join } from "node:path";
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { bundle, tempFolder } from "../../support/commands.ts";
import { range } from "../../support/helpers.ts";
import {
  serveWorker,
  WORKERD_BUILDS,
  WORKERD_FLAGGED,
} from "../../support/workerd.ts";
import { onEach } from "../workers/support.ts";

const BUILDS = { ...WORKERD_BUILDS, ...WORKERD_FLAGGED };

/** Runs a test on every build at once. */
async function withWorker(test) {
  await using folder = await tempFolder();
  const source = await bundle(
    "tests/system/stream/fixtures/worker.ts",
    join(folder.path, "worker.js"),
  );
  await onEach(BUILDS, async (build, index) => {
    const script = join(folder.path, `worker${index}.js`);
    await Deno.copyFile(source, script);
    await using worker = await serveWorker(script, { build });
    await test(async (path, body) => {
      const response = await fetch(worker.url + path, { method: "POST", body });
      const text = await response.text();
      assertEquals(response.status, 200, text + worker.log());
      return text;
    });
  });
}

describe("map() on a dispatch that Workers requests share", () => {
  it("runs each stream in its own request, under the one limit", () =>
    withWorker(async (post) => {
      for (const dispatch of ["open", "full"]) {
        const requests = ["map", "flatMap", "DispatchStream"].flatMap((
          route,
        ) =>
          range(6).map(async (n) => {
            const body = `<${route} ${n}, with more letters than fit a buffer>`;
            assertEquals(
              await post(`/${route}/${dispatch}`, body),
              body.repeat(4),
            );
          })
        );
        await Promise.all(requests);
      }
      assertEquals(await post("/peak"), "2");
    }));

  it("stays in its request when another raises maxGo", () =>
    withWorker(async (post) => {
      const answers = [post("/map/held", "a"), post("/raise/held")];
      assertEquals(await Promise.all(answers), ["aaaa", "raised"]);
      assertEquals(await post("/peak"), "4");
    }));

  it("outlives a request that ended in mid-stream", () =>
    withWorker(async (post) => {
      await post("/abandon/full");
      assertEquals(await post("/map/full", "b"), "bbbb");
    }));
});
