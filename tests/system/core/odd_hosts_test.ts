// The library, loaded among globals that are missing, broken or faked.

import { createContext, runInContext } from "node:vm";
import fakeTimers from "@sinonjs/fake-timers";
import { assertEquals, assertLess, assertRejects } from "@std/assert";
import { delay } from "@std/async";
import { describe, it } from "@std/testing/bdd";
import { Dispatch, singleFlight } from "@maxgo/dispatch";
import { mustRun } from "../../support/commands.ts";
import { never, range, settle } from "../../support/helpers.ts";

const source = await mustRun([
  Deno.execPath(),
  "bundle",
  "--quiet",
  "--format=cjs",
  "--platform=browser",
  "mod.ts",
]);

const TIMERS = { setTimeout, clearTimeout, setInterval, clearInterval };

/** Loads the library in a realm that has only the language and `globals`. */
function load(globals) {
  const context = createContext({ ...globals, module: {} });
  runInContext(`(() => {${source}})()`, context);
  return { context, Dispatch: context.module.exports.Dispatch };
}

/** Runs enough tasks for several rests, by count and by time. */
async function assertWorks(Dispatch) {
  const dispatch = new Dispatch(2);
  const busy = () => {
    for (const end = Date.now() + 1; Date.now() < end;);
  };
  range(30).forEach(() => dispatch.enqueue(busy));
  range(20_000).forEach(() => dispatch.enqueue(() => {}));
  await dispatch.idle();
  assertEquals(dispatch.stats().succeeded, 20_030);
}

function fail() {
  throw new Error("Not here");
}

const HOSTS = {
  "has only timers": {},
  "has a MessageChannel that throws": { MessageChannel: fail },
  "has a MessageChannel that never delivers": {
    MessageChannel: class {
      port1 = {};
      port2 = { postMessage() {} };
    },
  },
  "has a setImmediate that throws": { setImmediate: () => fail() },
  "has a setImmediate that never calls": { setImmediate() {} },
};

describe("On a host that", () => {
  for (const [name, globals] of Object.entries(HOSTS)) {
    it(`${name}, tasks run and timers get their turn`, async () => {
      const { Dispatch } = load({ ...TIMERS, ...globals });
      await assertWorks(Dispatch);
      const dispatch = new Dispatch(1);
      let fired = false;
      setTimeout(() => fired = true, 0);
      while (!fired && dispatch.stats().enqueued < 1e6) {
        await dispatch.run(() => {});
      }
      assertLess(dispatch.stats().enqueued, 1e6);
      await settle();
    });
  }

  it("has no DOMException, errors keep their names", async () => {
    const dispatch = new (load(TIMERS).Dispatch)({ grace: 0 });
    const results = [dispatch.run(never, { timeout: 1 }), dispatch.run(never)];
    dispatch.cancel(results[1].id);
    const names = results.map((result) => result.catch(({ name }) => name));
    assertEquals(await Promise.all(names), ["TimeoutError", "AbortError"]);
    await dispatch.idle();
  });
});

describe("Under fake timers that were on before it loaded", () => {
  const REALMS = {
    "a server": { MessageChannel },
    "jsdom": {},
    "Workers": { navigator: { userAgent: "Cloudflare-Workers" } },
  };
  for (const [name, globals] of Object.entries(REALMS)) {
    it(`in ${name}, only delays need fake time`, async () => {
      const real = { ...TIMERS, ...globals, Date, setImmediate: fail };
      const faked = { ...real };
      const clock = fakeTimers.withGlobal(faked).install();
      const { Dispatch, context } = load(faked);
      await assertWorks(Dispatch);
      const delayed = new Dispatch().run(() => "late", { delay: 60_000 });
      clock.tick(60_000);
      assertEquals(await delayed, "late");

      Object.assign(context, real);
      await assertWorks(Dispatch);
      assertEquals(await new Dispatch().run(() => 1, { delay: 1 }), 1);
      await settle();
    });
  }
});

describe("An idle dispatch", () => {
  it("puts no start off to a later turn", async () => {
    const dispatch = new Dispatch(4);
    for (const _ of range(20)) {
      await delay(7);
      let began = false;
      dispatch.enqueue(() => began = true);
      for (const _ of range(10)) await null;
      assertEquals(began, true);
    }
  });
});

describe("Under the promises of Cloudflare's Vitest pool", () => {
  const Cloudflare = {
    compatibilityFlags: { handle_cross_request_promise_resolution: false },
  };

  it("tasks keep step with fake timers", async () => {
    const { Dispatch, context } = load({ ...TIMERS, Date, Cloudflare });
    const faked = { ...TIMERS, Date, Promise };
    const clock = fakeTimers.withGlobal(faked).install({ now: 0 });
    Object.assign(context, faked);
    const dispatch = new Dispatch({ rate: { limit: 1, interval: 60_000 } });
    const starts = [];
    range(3).forEach(() => dispatch.enqueue(() => starts.push(clock.now)));
    await clock.tickAsync(120_000);
    assertEquals(starts, [0, 60_000, 120_000]);
  });

  it("too many separate waits are refused, with the name of the flag", async () => {
    const { Dispatch } = load({ ...TIMERS, setInterval() {}, Cloudflare });
    const dispatch = new Dispatch(0);
    let result;
    while ((result = dispatch.run(never)).id) {
      for (const _ of range(40)) await null;
    }
    const { message } = await result.catch((error) => error);
    assertEquals(message.includes("no_handle_cross_request_promise"), true);
    assertEquals(dispatch.length, 5001);
  });
});

describe("A promise that nobody awaits", () => {
  async function unhandledBy(action) {
    const reasons = [];
    const listener = (event) => {
      event.preventDefault();
      reasons.push(event.reason);
    };
    addEventListener("unhandledrejection", listener);
    await action();
    await settle();
    removeEventListener("unhandledrejection", listener);
    return reasons;
  }

  const CANCELS = {
    clear: (dispatch) => (dispatch.clear(), dispatch.cancel(1)),
    cancel: (dispatch) => [3, 2, 1].forEach((id) => dispatch.cancel(id, "no")),
    close: (dispatch) => dispatch.close({ timeout: 0 }),
    "the signal of its task": (_, task) => task.abort(),
    "the signal of its dispatch": (_, __, all) => all.abort(),
  };
  for (const [name, cancel] of Object.entries(CANCELS)) {
    it(`is no unhandled rejection when cancelled by ${name}`, async () => {
      const [task, all] = range(2).map(() => new AbortController());
      const dispatch = new Dispatch({ maxGo: 1, grace: 0, signal: all.signal });
      const kept = [0, 0, 60_000].map((delay) =>
        dispatch.run(never, { delay, signal: task.signal })
      );
      await settle();
      assertEquals(await unhandledBy(() => cancel(dispatch, task, all)), []);
      for (const result of kept) await assertRejects(() => result);
      await dispatch.idle();
    });
  }

  it("is none when the signal of a waiting submit aborts", async () => {
    const own = new AbortController();
    const id = new Dispatch(0).submit(never, { signal: own.signal });
    assertEquals(await unhandledBy(() => own.abort()), []);
    await assertRejects(() => id);
  });

  it("is one for a single flight that fails, and none for one that is cancelled", async () => {
    const dispatch = new Dispatch();
    const load = singleFlight(dispatch);
    const reasons = await unhandledBy(() => {
      load("cancelled", never, { signal: AbortSignal.abort() });
      load("cancelled", never);
      dispatch.cancel(load("cancelled", never).id);
      load("fails", fail);
    });
    assertEquals(reasons.map(({ message }) => message), ["Not here"]);
  });

  it("is one when its task fails, times out or is refused", async () => {
    const reasons = await unhandledBy(async () => {
      const dispatch = new Dispatch({ grace: 0 });
      dispatch.run(fail);
      dispatch.run(never, { timeout: 0 });
      await dispatch.close();
      dispatch.run(never);
    });
    assertEquals(
      reasons.map(({ name }) => name).sort(),
      ["ClosedError", "Error", "TimeoutError"],
    );
  });
});
