import { AsyncLocalStorage } from "node:async_hooks";
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Dispatch } from "@maxgo/dispatch";
import { map } from "@maxgo/dispatch/stream";
import { range, settle } from "../../support/helpers.ts";

describe("map()", () => {
  it("runs its tasks in its consumer's context, whoever makes room", async () => {
    const storage = new AsyncLocalStorage();
    const dispatch = new Dispatch({ maxGo: 0, capacity: 1 });
    const stores = () =>
      Array.fromAsync(map(range(20), () => storage.getStore(), { dispatch }));
    const results = ["a", "b"].map((store) => storage.run(store, stores));
    await settle();
    storage.run("other", () => dispatch.maxGo = 3);
    assertEquals(
      await Promise.all(results),
      ["a", "b"].map((store) => Array(20).fill(store)),
    );
  });
});
