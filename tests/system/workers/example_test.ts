import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { ROOT } from "../../support/commands.ts";
import { range } from "../../support/helpers.ts";
import { WORKERD_BUILDS } from "../../support/workerd.ts";
import { startWorker } from "./support.ts";

/** Starts the example as its `wrangler.jsonc` describes it. */
async function startExample() {
  const text = await Deno.readTextFile(
    `${ROOT}/examples/worker/wrangler.jsonc`,
  );
  const config = JSON.parse(text.replace(/^\s*\/\/.*/gm, ""));
  const [{ name, class_name }] = config.durable_objects.bindings;
  return await startWorker(`examples/worker/${config.main}`, {
    build: { ...WORKERD_BUILDS.new, date: config.compatibility_date },
    objects: { [name]: class_name },
    isolates: 2,
  });
}

describe("The Worker example", () => {
  for (const path of ["/", "/global"]) {
    it(`fans out under one limit at ${path}`, async () => {
      await using worker = await startExample();
      await Promise.all(
        range(20).map(async (n) => {
          // Only the global limit holds over several isolates.
          const { url } = worker.isolates[path === "/" ? 0 : n % 2];
          const response = await fetch(`${url}${path}?ids=a${n},b${n}`);
          assertEquals(await response.json(), [`/items/a${n}`, `/items/b${n}`]);
        }),
      );
      assertEquals(worker.upstream.peak, 4);
    });
  }

  it("answers 400 to bad ids, and 502 when the retries are spent", async () => {
    await using worker = await startExample();
    for (
      const [query, status] of [["", 400], ["ids=..", 400], [
        "ids=a,missing",
        502,
      ]]
    ) {
      const response = await fetch(`${worker.url}/?${query}`);
      await response.body.cancel();
      assertEquals(response.status, status);
    }
    assertEquals(worker.upstream.calls.length, 1 + 3);
  });
});
