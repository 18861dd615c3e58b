import { assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { merge } from "@maxgo/dispatch/stream";
import { range, settle } from "../../support/helpers.ts";
import { collect, counter, outcome } from "./support.ts";

describe("merge()", () => {
  it("gives the sources turns until all have ended", async () => {
    const merged = merge([1, 2, 3], [], ["a", undefined]);
    assertEquals(await collect(merged), [1, "a", 2, undefined, 3]);
    assertEquals(await collect(merge()), []);
  });

  it("is not held up by a source that stalls, and closes it on return()", async () => {
    const stalled = counter(0);
    const merged = merge(stalled, [1, 2]);
    const steps = range(3).map(() => merged.next());
    assertEquals((await steps[1]).value, 2);
    await merged.return();
    assertEquals((await steps[2]).done, true);
    assertEquals(stalled.returned, 1);
  });

  it("reads one item ahead in each source, once it is consumed", async () => {
    const sources = [counter(), counter()];
    const merged = merge(...sources);
    await settle();
    assertEquals(sources.map((source) => source.taken), [0, 0]);
    await merged.next();
    await settle();
    assertEquals(sources.map((source) => source.taken), [2, 1]);
    await merged.return();
  });

  it("ends with the first error, and closes every source", async () => {
    const failing = (why) => counter(1, () => Promise.reject(why));
    const sources = [failing("first"), failing("second"), counter(0)];
    const { outputs, error } = await outcome(merge(...sources));
    assertEquals([outputs, error], [[0, 0], "first"]);
    assertEquals(sources.map((source) => source.returned), [1, 1, 1]);
  });

  it("names the argument that is not a source", () => {
    assertThrows(() => merge([], null), TypeError, "sources[1] must be");
  });
});
