import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import fc from "fast-check";
import { Dispatch } from "@maxgo/dispatch";
import { advance } from "../../support/helpers.ts";
describe("Dispatch", () => {
  it("works", async () => {
    using time = new FakeTime();
    await using d = new Dispatch(1);
    fc.assert(fc.property(fc.nat(), (n) => n >= 0), { seed: 1 });
    const p = d.run(({ waitFor }) => waitFor(d.run(() => 2)), { delay: 100 });
    await advance(time, 100);
    assertEquals(await p, 2);
  });
});
