import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { spy } from "@std/testing/mock";
import { Dispatch } from "@maxgo/dispatch";
import { chain, map, pipe } from "@maxgo/dispatch/stream";
import { collect, same } from "./support.ts";

describe("pipe()", () => {
  it("gives each step the last one's result, and the one task", async () => {
    const handler = pipe(
      (n, { id }) => Promise.resolve(`${n}:${id}`),
      (text, { id }) => `${text}:${id}`,
    );
    const results = await collect(map("ab", handler, { maxGo: 2 }));
    assertEquals(results, ["a:1:1", "b:2:2"]);
    assertEquals(await pipe()(5), 5);
    assertEquals(await pipe(String, (text) => text.length)(500), 3);
  });

  it("begins no step after a failure or an abort", async () => {
    const [dispatch, last] = [new Dispatch(), spy()];
    const fail = () => Promise.reject(new Error("stop"));
    const cancel = (_, { id }) => dispatch.cancel(id, new Error("stop"));
    for (const first of [fail, cancel]) {
      const run = () => dispatch.run((task) => pipe(first, last)(0, task));
      await assertRejects(run, Error, "stop");
    }
    await dispatch.idle();
    assertEquals(last.calls, []);
  });

  it("names the step that is not a function", () => {
    assertThrows(() => pipe(same, 2), TypeError, "steps[1] must be a function");
  });
});

describe("chain()", () => {
  it("puts the first middleware outermost", () => {
    const wrap = (tag) => (next) => (input, task) =>
      `${tag}(${next(input + tag, task)})`;
    const handler = chain(wrap("a"), chain(wrap("b"), wrap("c")))(same);
    assertEquals(handler("-"), "a(b(c(-abc)))");
    assertEquals(chain()(same)(1), 1);
  });

  it("names what is not a function", () => {
    assertThrows(() => chain(same, null), TypeError, "middleware[1] must be");
    assertThrows(() => chain(same)(), TypeError, "handler must be");
    assertThrows(
      () => chain(() => {})(same),
      TypeError,
      "result of middleware[0]",
    );
  });
});
