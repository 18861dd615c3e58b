import { join } from "node:path";
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { bundle, tempFolder } from "../../support/commands.ts";
import { serveForFetch } from "../../support/fetch_server.ts";
import { range } from "../../support/helpers.ts";
import {
  serveWorker,
  WORKERD_BUILDS,
  WORKERD_FLAGGED,
} from "../../support/workerd.ts";
import { onEach } from "../workers/support.ts";

describe("A limited fetch at the module scope of a Worker", () => {
  it("proxies, retries and upgrades for each request, under one limit, and outlives ended requests", async () => {
    await using folder = await tempFolder();
    const source = await bundle(
      "tests/system/fetch/fixtures/worker.ts",
      join(folder.path, "worker.js"),
    );
    await onEach(
      { ...WORKERD_BUILDS, ...WORKERD_FLAGGED },
      async (build, index) => {
        const script = join(folder.path, `worker${index}.js`);
        await Deno.copyFile(source, script);
        await using upstream = await serveForFetch();
        await using worker = await serveWorker(script, {
          build,
          vars: { UPSTREAM: upstream.url },
        });
        async function call(path, init) {
          const signal = AbortSignal.timeout(60_000);
          const response = await fetch(worker.url + path, {
            headers: { "accept-encoding": "identity" },
            signal,
            ...init,
          });
          const text = await response.text();
          assertEquals(response.status, 200, path + text + worker.log());
          return { text, length: response.headers.get("content-length") };
        }

        const query = new URLSearchParams({
          ms: 10,
          server: `{"kind":"concurrency","limit":2}`,
        });
        await Promise.all(range(20).map(() => call(`/a/limited?${query}`)));
        const { peak, refused } = JSON.parse((await call("/a/record")).text);
        assertEquals([peak, refused], [2, 0]);

        await Promise.all(
          range(6).map(async (n) => {
            const { text } = await call(`/b${n}/echo?fail=1&status=429`, {
              method: "POST",
              body: `body ${n}`,
            });
            assertEquals(JSON.parse(text).body, `body ${n}`);
          }),
        );

        await Promise.all([100, 2_000_000, 300_000].map(async (size) => {
          const { text, length } = await call(`/c/bytes?size=${size}`);
          assertEquals([text.length, length], [size, `${size}`]);
        }));
        assertEquals(
          (await call("/c/gzip", { headers: {} })).text.length,
          200_000,
        );
        assertEquals((await call("/upgrade")).text, "echo hello");

        await Promise.all(range(2).map(() => call("/d/silent?abandon")));
        await Promise.all(range(4).map(() => call(`/d/limited?${query}`)));
      },
    );
  });
});
