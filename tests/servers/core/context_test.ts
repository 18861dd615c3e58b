import { AsyncLocalStorage } from "node:async_hooks";
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Dispatch, GroupQueue } from "@maxgo/dispatch";
import { range } from "../../support/helpers.ts";

describe("Dispatch context", () => {
  for (const method of ["run", "enqueue", "submit"]) {
    it(`is that of the call to ${method}, in every attempt`, async () => {
      const storage = new AsyncLocalStorage();
      const dispatch = new Dispatch({
        maxGo: 2,
        queue: new GroupQueue({ rate: { limit: 10, interval: 2 } }),
        retry: { times: 3, delay: 1 },
      });
      const seen = range(10).map(() => []);
      const add = (n) =>
        dispatch[method](async ({ id, attempt, waitFor }) => {
          seen[n].push(storage.getStore());
          await waitFor(Promise.resolve());
          seen[n].push(storage.getStore());
          if (attempt < 3) throw new Error(`${id} again`);
        }, { delay: n % 2 });
      await Promise.all(range(10).map((n) => storage.run(n, add, n)));
      await dispatch.idle();
      assertEquals(seen, range(10).map((n) => range(6).fill(n)));
    });
  }

  it("survives a timeout, whose timer another task made", async () => {
    const storage = new AsyncLocalStorage();
    const retry = { times: 1, delay: 0 };
    const dispatch = new Dispatch({ retry, timeout: 5, grace: 0 });
    const add = () =>
      dispatch.run(({ attempt }) =>
        attempt === 1 ? new Promise(() => {}) : storage.getStore()
      );
    const stores = [storage.run("a", add), storage.run("b", add), add()];
    assertEquals(await Promise.all(stores), ["a", "b", undefined]);
  });
});
