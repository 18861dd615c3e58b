// An unhandled rejection fails the run, so these tests provoke one if they can.

import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { spy } from "@std/testing/mock";
import { Dispatch } from "@maxgo/dispatch";
import { flatMap, map, merge, pipe } from "@maxgo/dispatch/stream";
import { deferred, range, settle } from "../../support/helpers.ts";
import { counter, manual, outcome, same, STAGES } from "./support.ts";

const error = new Error("broken");

const USES = {
  "an array": (all) => map(all, same, { maxGo: 1 }),
  "a Set": (all) => map(new Set(all), same, { dispatch: new Dispatch(1) }),
  "a Map": (all) => map(new Map(all.entries()), ([, one]) => one, { maxGo: 1 }),
  "an iterator, once it is read": (all) =>
    map(all.values(), same, { maxGo: 1, buffer: 9 }),
  "the source of flatMap": (all) => STAGES.flatMap(all, same, { maxGo: 1 }),
  "the outputs of flatMap": (all) =>
    map(flatMap([all], same, { maxGo: 1 }), same, { maxGo: 1 }),
  "a source of merge": (all) => map(merge(all), same, { maxGo: 1 }),
  "the source of a pipe": (all) => map(all, pipe(same, same), { maxGo: 1 }),
};

describe("A promise that rejects before its turn fails the stream in order,", () => {
  for (const [name, use] of Object.entries(USES)) {
    it(`in ${name}`, async () => {
      const gates = range(6).map(deferred);
      const result = outcome(use(gates.map((gate) => gate.promise)));
      await settle();
      gates.pop().reject(error);
      await settle();
      for (const [index, gate] of gates.entries()) {
        gate.resolve(index);
        await settle();
      }
      assertEquals(await result, { outputs: range(5), error });
    });
  }

  it("also before the stream is consumed", async () => {
    const stream = map([Promise.reject(error)], same, { maxGo: 1 });
    await settle();
    assertEquals(await outcome(stream), { outputs: [], error });
  });
});

describe("map()", () => {
  it("does not start a lazy thenable among its inputs", async () => {
    const then = spy();
    const result = await outcome(map([{ then }], () => 1, { maxGo: 1 }));
    assertEquals([result, then.calls], [{ outputs: [1] }, []]);
  });
});

const CANCELS = {
  "its signal": [({ controller }) => controller.abort(error), "Error"],
  "clear()": [({ dispatch }) => dispatch.clear(), "AbortError"],
  "close()": [({ dispatch }) => dispatch.close(), "ClosedError"],
};

for (const [name, stage] of Object.entries(STAGES)) {
  describe(`${name}() lets a pending next() be awaited late,`, () => {
    for (const [cause, [cancel, errorName]] of Object.entries(CANCELS)) {
      it(`when it is cancelled by ${cause}`, async () => {
        const [dispatch, controller] = [new Dispatch(0), new AbortController()];
        const { signal } = controller;
        const next = stage(counter(), manual(), { dispatch, signal }).next();
        await settle();
        cancel({ dispatch, controller });
        await settle();
        assertEquals(await next.catch(({ name }) => name), errorName);
      });
    }
  });
}
