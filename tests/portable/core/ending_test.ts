import { assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { assertSpyCalls, spy, stub } from "@std/testing/mock";
import { Dispatch } from "@maxgo/dispatch";
import { assertEmpty, settle, watch } from "../../support/helpers.ts";
import { block, throwing } from "./support.ts";

const VALUES = [undefined, null, 0, "", false, NaN, {}, new Error("e")];

describe("Dispatch endings", () => {
  it("deliver returned, thrown and rejected values unchanged", async () => {
    const dispatch = new Dispatch(2);
    for (const value of VALUES) {
      assertStrictEquals(await dispatch.run(() => value), value);
      for (const fn of [throwing(value), () => Promise.reject(value)]) {
        assertStrictEquals(await assertRejects(() => dispatch.run(fn)), value);
      }
    }
    assertEmpty(dispatch);
  });

  it("come once, though a thenable answers many times", async () => {
    const dispatch = new Dispatch(1);
    const then = (resolve, reject) => {
      resolve("first");
      reject("second");
      throw "third";
    };
    assertEquals(await dispatch.run(() => ({ then })), "first");
    await settle();
    assertEmpty(dispatch);
  });

  it("come once, whichever microtask a cancel falls in", async () => {
    for (let hops = 0; hops < 8; hops++) {
      const dispatch = new Dispatch(1);
      const result = watch(dispatch.run(() => Promise.resolve("done")));
      for (let hop = 0; hop < hops; hop++) await null;
      const cancelled = dispatch.cancel(1, "no");
      await dispatch.idle();
      await settle();
      assertEquals(result.value, cancelled ? "no" : "done");
      assertEquals(await dispatch.run(() => "next"), "next");
      assertEmpty(dispatch);
    }
  });

  it("reach the callers of run before the callers of idle", async () => {
    const dispatch = new Dispatch(1);
    const kept = watch(dispatch.run(() => "kept"));
    await dispatch.idle();
    assertEquals(kept.value, "kept");
    const cleared = watch(dispatch.run(() => {}));
    const idle = dispatch.idle();
    dispatch.clear("cleared");
    await idle;
    assertEquals(cleared.value, "cleared");
  });
});

describe("Dispatch onError", () => {
  it("gets the failures of enqueue and submit, not of run, and no cancels", async () => {
    const onError = spy();
    const dispatch = new Dispatch({ onError });
    await dispatch.submit(throwing(undefined));
    dispatch.enqueue(throwing("b"), { name: "named", group: "g", key: 2 });
    dispatch.cancel(dispatch.enqueue(() => {}));
    await assertRejects(() => dispatch.run(throwing("c"), { key: 3 }));
    const base = { state: "failed", attempt: 1 };
    assertEquals(onError.calls.map((call) => call.args), [
      [undefined, { ...base, id: 1, key: 0, error: undefined }],
      ["b", { ...base, id: 2, key: 2, name: "named", group: "g", error: "b" }],
    ]);
  });

  it("is console.error by default", async () => {
    using logged = stub(console, "error");
    const dispatch = new Dispatch();
    dispatch.enqueue(throwing("boom"));
    await dispatch.idle();
    assertEquals(logged.calls.map((call) => call.args[0]), ["boom"]);
  });

  it("harms nothing by throwing or rejecting, nor does a listener", async () => {
    using logged = stub(console, "error");
    const dispatch = new Dispatch({ maxGo: 1, onError: throwing("onError") });
    const after = spy();
    dispatch.on("failed", throwing("listener"));
    dispatch.on("failed", () => Promise.reject("async listener"));
    dispatch.on("failed", after);
    dispatch.enqueue(throwing("task"));
    assertEquals(await dispatch.run(() => "fine"), "fine");
    assertSpyCalls(after, 1);
    assertEquals(
      logged.calls.map((call) => call.args[0]).sort(),
      ["async listener", "listener", "onError"],
    );
  });
});

describe("Dispatch.on", () => {
  const NAMES = "enqueued started retrying succeeded failed cancelled".split(
    " ",
  );

  it("tells the life of each task", async () => {
    const dispatch = new Dispatch({ maxGo: 1, onError() {} });
    const seen = [];
    for (const name of NAMES) {
      dispatch.on(name, (task) => seen.push([name, task]));
    }
    await dispatch.run(
      ({ attempt }) => attempt === 1 ? Promise.reject("e") : "r",
      {
        retry: { times: 1, delay: 1 },
      },
    );
    dispatch.enqueue(throwing("f"));
    dispatch.cancel(dispatch.enqueue(() => {}), "c");
    await dispatch.idle();
    const task = (id, state, attempt, rest) => ({
      id,
      state,
      key: 0,
      attempt,
      ...rest,
    });
    assertEquals(seen, [
      ["enqueued", task(1, "queued", 0)],
      ["started", task(1, "running", 1)],
      ["retrying", task(1, "delayed", 1, { error: "e" })],
      ["started", task(1, "running", 2)],
      ["succeeded", task(1, "succeeded", 2, { result: "r" })],
      ["enqueued", task(2, "queued", 0)],
      ["enqueued", task(3, "queued", 0)],
      ["cancelled", task(3, "cancelled", 0, { error: "c" })],
      ["started", task(2, "running", 1)],
      ["failed", task(2, "failed", 1, { error: "f" })],
    ]);
    assertEquals(dispatch.stats(), {
      length: 0,
      maxLength: 2,
      running: 0,
      suspended: 0,
      enqueued: 3,
      succeeded: 1,
      failed: 1,
      cancelled: 1,
      retried: 1,
      abandoned: 0,
    });
  });

  it("lets a listener cancel the task that it is told of", async () => {
    for (
      const [name, calls] of [["enqueued", 0], ["started", 0], ["retrying", 1]]
    ) {
      const dispatch = new Dispatch({ maxGo: 1, retry: 5 });
      const fn = spy(throwing("e"));
      const off = dispatch.on(name, ({ id }) => dispatch.cancel(id, name));
      assertEquals(await assertRejects(() => dispatch.run(fn)), name);
      assertSpyCalls(fn, calls);
      off();
      assertEquals(await dispatch.run(() => "next"), "next");
      assertEmpty(dispatch);
    }
  });

  it("tells every listener of events in order, when listeners cause them", async () => {
    using logged = stub(console, "error");
    const dispatch = new Dispatch(1);
    const seen = [];
    dispatch.on("started", ({ id }) => dispatch.cancel(id));
    dispatch.on("cancelled", () => dispatch.clear());
    for (const name of ["started", "cancelled"]) {
      dispatch.on(name, () => seen.push(name));
    }
    for (let n = 0; n < 20_000; n++) dispatch.enqueue(() => {});
    await dispatch.idle();
    assertEquals([seen.lastIndexOf("started"), seen.length], [0, 20_001]);
    assertSpyCalls(logged, 0);
    dispatch.enqueue(() => {});
    dispatch.enqueue(() => {});
    assertEquals(dispatch.clear(), 1, "the listener cancelled the other");
  });

  it("unsubscribes one subscription, however often it is asked", () => {
    const dispatch = new Dispatch();
    const listener = spy();
    const off = dispatch.on("changed", listener);
    dispatch.on("changed", listener);
    off();
    off();
    dispatch.maxGo = 1;
    assertSpyCalls(listener, 1);
  });

  it("tells of real changes to maxGo, rate, started and closed", async () => {
    const dispatch = new Dispatch(1);
    const changed = spy();
    dispatch.on("changed", changed);
    const changes = [
      () => dispatch.maxGo = 2,
      () => dispatch.rate = { limit: 1, interval: 1 },
      () => dispatch.rate = undefined,
      () => dispatch.stop(),
      () => dispatch.start(),
      () => dispatch.close(),
    ];
    for (const [index, change] of changes.entries()) {
      await change();
      await change();
      assertSpyCalls(changed, index + 1);
    }
  });
});

describe("Dispatch.get and Dispatch.tasks", () => {
  it("give snapshots of the unfinished tasks", async () => {
    const dispatch = new Dispatch(1);
    await dispatch.run(() => {});
    const blocker = block(dispatch, { name: "busy" });
    dispatch.enqueue(() => {}, { key: 4, group: "g" });
    dispatch.enqueue(() => {}, { delay: 60_000 });
    await settle();
    dispatch.get(3).key = 99;
    dispatch.stats().length = 99;
    assertEquals([...dispatch.tasks()], [
      { id: 2, state: "running", key: 0, attempt: 1, name: "busy" },
      { id: 3, state: "queued", key: 4, attempt: 0, group: "g" },
      { id: 4, state: "delayed", key: 0, attempt: 0 },
    ]);
    assertEquals([dispatch.get(1), dispatch.length], [undefined, 2]);
    // Tasks that arrive during the walk do not make it endless.
    for (const _ of dispatch.tasks()) dispatch.enqueue(() => {});
    assertEquals(dispatch.clear(), 5);
    blocker.resolve();
    await dispatch.idle();
  });
});
