import { assertEquals, assertGreater } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { range } from "../../support/helpers.ts";
import { WORKERD_BUILDS } from "../../support/workerd.ts";
import { startWorker, until } from "./support.ts";

for (const [buildName, build] of Object.entries(WORKERD_BUILDS)) {
  const sharing = (name, play) =>
    it(name, async () => {
      const entry = "tests/system/workers/budgets_worker.ts";
      await using worker = await startWorker(entry, { build });
      const waiting = (count) =>
        until(async () => (await worker.call("get")).length === count);
      await play({ ...worker, waiting });
    });

  describe(`Budgets, shared by requests in ${buildName} workerd,`, () => {
    sharing("make requests wait for a window, or a refund", async (worker) => {
      const starts = await Promise.all(
        range(2).map(() => worker.call("run", { cost: { brief: 6 } })),
      );
      // A start is read a moment after it was charged.
      assertGreater(Math.abs(starts[1].at - starts[0].at), 150);

      const { id } = await worker.call("run", { cost: { hourly: 10 } });
      const next = worker.call("run", { cost: { hourly: 7 } });
      await worker.waiting(1);
      await worker.call("setCost", { id, cost: { hourly: 3 } });
      await next;
      assertEquals((await worker.call("get")).spent, { hourly: 10 });
    });

    sharing("are freed by requests that disconnect", async (worker) => {
      const cost = { bytes: 6 };
      const resetHolder = await worker.open("run", { cost, ms: 600_000 });
      await until(() => worker.upstream.active === 1);
      const resetHeavy = await worker.open("run", { cost: { bytes: 10 } });
      await worker.waiting(1);
      const light = worker.call("run", { cost: { bytes: 1 } });
      await worker.waiting(2);
      await resetHeavy();
      await light;

      const heavy = worker.call("run", { cost: { bytes: 10 } });
      await worker.waiting(1);
      await resetHolder();
      await heavy;
    });
  });
}
