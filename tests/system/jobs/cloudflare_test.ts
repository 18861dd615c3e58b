// CloudflareBroker and consumer in Miniflare.

import { assertEquals, assertGreaterOrEqual } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Miniflare } from "miniflare";
import { until } from "../../portable/jobs/support.ts";
import { bundle, tempFolder } from "../../support/commands.ts";
import { range } from "../../support/helpers.ts";
import { fixture } from "./support.ts";

async function serve() {
  await using folder = await tempFolder();
  const path = await bundle(
    fixture("cloudflare_worker.ts"),
    `${folder.path}/main.js`,
    {
      flags: ["--external=cloudflare:workers"],
    },
  );
  const miniflare = new Miniflare({
    cf: false,
    host: "127.0.0.1",
    modules: true,
    script: await Deno.readTextFile(path),
    compatibilityDate: "2026-04-01",
    queueProducers: { JOBS: "jobs" },
    queueConsumers: {
      jobs: { maxBatchTimeout: 0.1, maxRetries: 3, deadLetterQueue: "dead" },
      dead: { maxBatchTimeout: 0.1 },
    },
    handleRuntimeStdio: (...streams) => streams.forEach((one) => one.resume()),
  });
  const url = await miniflare.ready;
  const call = async (init) => await (await fetch(url, init)).json();
  return {
    post: (body) => call({ method: "POST", body: JSON.stringify(body) }),
    logWhen: (test) =>
      until(async () => {
        const log = await call();
        return test(log) && log;
      }),
    [Symbol.asyncDispose]: () => miniflare.dispose(),
  };
}

// Miniflare keeps sockets and timers of its own.
const options = { sanitizeOps: false, sanitizeResources: false };

describe("consumer in Miniflare", options, () => {
  it("runs what CloudflareBroker sends, under maxGo and never early", async () => {
    await using worker = await serve();
    const start = Date.now();
    const late = await worker.post({ job: "Good", delay: 900 });
    const large = "x".repeat(127_800);
    const ids = await Promise.all(
      [large, ...range(11)].map((arg) =>
        worker.post({ job: "Good", args: [arg] })
      ),
    );
    const { runs, peak } = await worker.logWhen(({ runs }) =>
      runs.length === 13
    );
    const byId = new Map(runs.map((run) => [run.jobId, run]));
    assertEquals(ids.map((id) => byId.get(id).args[0]), [large, ...range(11)]);
    assertGreaterOrEqual(byId.get(late).at, start + 900);
    assertEquals(peak, 2);
  });

  it("retries only the messages that failed, and dead-letters", async () => {
    await using worker = await serve();
    const names = ["Good", "Flaky", "Limited", "Hopeless", "Unknown"];
    await Promise.all([
      ...names.map((job) => worker.post({ job })),
      worker.post({ raw: "no job" }),
    ]);
    const { runs, failures, dead } = await worker.logWhen(({ runs, dead }) =>
      dead.length === 4 && runs.length >= 9
    );
    const of = (name) => runs.filter((run) => run.name === name);
    assertEquals(names.map((name) => of(name).length), [1, 2, 2, 4, 0]);
    assertGreaterOrEqual(of("Flaky")[1].at, of("Flaky")[0].at + 900);
    assertEquals(failures, ["Limited"]);
    assertEquals(dead.sort(), ["Hopeless", "Limited", "Unknown", "no job"]);
  });
});
