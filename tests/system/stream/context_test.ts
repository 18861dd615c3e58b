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

  it("does not pass the context of a task that waits on to the next", async () => {
    const storage = new AsyncLocalStorage();
    const stream = map(range(2000), async (_, { waitFor }) => {
      const store = storage.getStore();
      await storage.run("inner", () => waitFor(Promise.resolve()));
      return store;
    }, { maxGo: 1 });
    const stores = await storage.run("outer", () => Array.fromAsync(stream));
    assertEquals(new Set(stores), new Set(["outer"]));
  });
});
