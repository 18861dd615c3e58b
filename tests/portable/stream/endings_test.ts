import {
  assertEquals,
  assertLess,
  assertRejects,
  assertStrictEquals,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { spy } from "@std/testing/mock";
import { FakeTime } from "@std/testing/time";
import { Dispatch } from "@maxgo/dispatch";
import {
  advance,
  assertEmpty,
  deferred,
  never,
  range,
  settle,
  watch,
} from "../../support/helpers.ts";
import { collect, counter, manual, outcome, same, STAGES } from "./support.ts";

const error = new Error("broken");

/** Each ends a stream that has two running tasks, one queued and a busy source. */
const ENDINGS = {
  "a failure": ({ handler }) => handler.calls[1].reject(error),
  "an abort": ({ controller }) => controller.abort(error),
  "a throwing source": ({ stall }) => stall.reject(error),
  "a cancelled task": ({ dispatch, handler }) =>
    dispatch.cancel(handler.calls[1].id, error),
  "return()": ({ stream }) => stream.return(),
  "throw()": ({ stream }) => assertRejects(() => stream.throw(error)),
  "disposal": ({ stream }) => stream[Symbol.asyncDispose](),
};

for (const [name, stage] of Object.entries(STAGES)) {
  describe(`${name}()`, () => {
    for (const [ending, end] of Object.entries(ENDINGS)) {
      it(`closes its source and cancels only its own tasks on ${ending}`, async () => {
        const [dispatch, stall, other] = [
          new Dispatch(3),
          deferred(),
          deferred(),
        ];
        const foreign = dispatch.run(() => other.promise);
        const [source, handler] = [counter(3, () => stall.promise), manual()];
        const controller = new AbortController();
        const { signal } = controller;
        const stream = stage(source, handler, { dispatch, signal });
        const result = outcome(stream);
        while (handler.calls.length < 2) await settle();
        await end({ stream, dispatch, handler, controller, stall });
        assertStrictEquals(
          (await result).error,
          ending.startsWith("a") ? error : undefined,
        );
        stall.reject(new Error("too late to be heard"));
        other.resolve("spared");
        assertEquals(await foreign, "spared");
        await dispatch.idle();
        assertEquals(handler.aborted()[0], true);
        assertEquals(source.returned, 1);
        assertEquals(dispatch.stats().succeeded, 1);
        assertEquals(await stream.next(), { value: undefined, done: true });
        assertEmpty(dispatch);
      });
    }

    it("gives the results that were ready ahead of a failure", async () => {
      const handler = manual();
      const stream = stage(range(5), handler, { maxGo: 5 });
      const first = stream.next();
      while (handler.calls.length < 5) await settle();
      for (const index of [0, 1, 3]) handler.calls[index].resolve(index);
      await first;
      await settle();
      handler.calls[4].reject(undefined);
      await settle();
      assertEquals(handler.aborted()[2], true);
      assertEquals(await outcome(stream), { outputs: [1], error: undefined });
    });

    it("drops the ready results on an abort, and acts with no next()", async () => {
      const [source, controller] = [counter(), new AbortController()];
      const stream = stage(source, same, {
        maxGo: 4,
        signal: controller.signal,
      });
      await stream.next();
      await settle();
      controller.abort(error);
      assertEquals(source.returned, 1);
      assertEquals(await outcome(stream), { outputs: [], error });
    });

    it("reads nothing if it ends before it starts", async () => {
      const [aborted, left] = [counter(), counter()];
      const signal = AbortSignal.abort(error);
      assertEquals(
        await outcome(stage(aborted, same, { maxGo: 1, signal })),
        { outputs: [], error },
      );
      await stage(left, same, { maxGo: 1 }).return();
      for (const { taken, returned } of [aborted, left]) {
        assertEquals([taken, returned], [0, 1]);
      }
    });

    it("ends at a deadline, though its source and handler never answer", async () => {
      using time = new FakeTime();
      const controller = new AbortController();
      setTimeout(() => controller.abort(error), 100);
      const options = { maxGo: 2, signal: controller.signal };
      const result = watch(collect(stage(counter(1), never, options)));
      await advance(time, 99);
      assertEquals(result.state, "pending");
      await advance(time, 1);
      assertEquals(result, { state: "rejected", value: error });
    });

    for (const ending of ["an abort", "a failure", "return()"]) {
      it(`gives a stalled clean-up one second past its signal, after ${ending}`, async () => {
        using time = new FakeTime();
        const [source, handler] = [counter(), manual()];
        const [controller, reason] = [new AbortController(), new Error("late")];
        source.return = never;
        const { signal } = controller;
        const stream = stage(source, handler, { maxGo: 1, signal });
        const result = watch(stream.next());
        while (handler.calls.length < 1) await advance(time, 1);
        if (ending === "a failure") handler.calls[0].reject(error);
        const left = ending === "return()" ? watch(stream.return()) : result;
        await advance(time, 5000);
        controller.abort(reason);
        await advance(time, 999);
        assertEquals([result.state, left.state], ["pending", "pending"]);
        await advance(time, 1);
        const done = { value: undefined, done: true };
        assertEquals(
          left.value,
          {
            "an abort": reason,
            "a failure": error,
            "return()": done,
          }[ending],
        );
        assertEquals(result.state, left.state);
      });
    }

    it("gives no more outputs if it is aborted after a failure", async () => {
      const [handler, controller] = [manual(), new AbortController()];
      const { signal } = controller;
      const stream = stage(range(3), handler, { maxGo: 3, signal });
      const first = stream.next();
      while (handler.calls.length < 3) await settle();
      for (const index of [0, 1]) handler.calls[index].resolve(index);
      await first;
      await settle();
      handler.calls[2].reject(error);
      await settle();
      controller.abort();
      assertEquals(await outcome(stream), { outputs: [], error });
    });

    it("fails with the timeout of a task", async () => {
      const options = { maxGo: 1, task: { timeout: 1 } };
      const { error } = await outcome(stage([1], manual(), options));
      assertEquals(error.name, "TimeoutError");
    });

    it("awaits the clean-up of an idle source on break, and gives its error", async () => {
      const cleanUp = deferred();
      const source = { ...counter(), return: () => cleanUp.promise };
      source[Symbol.asyncIterator] = () => source;
      const stream = stage(source, same, { maxGo: 1 });
      await stream.next();
      await settle();
      const left = watch(stream.return());
      await settle();
      assertEquals(left.state, "pending");
      cleanUp.reject(error);
      await settle();
      assertEquals(left, { state: "rejected", value: error });
    });

    it("does not await a generator that is busy, which cleans up later", async () => {
      const [stall, cleaned] = [deferred(), deferred()];
      async function* source() {
        try {
          yield 1;
          yield await stall.promise;
        } finally {
          cleaned.resolve();
        }
      }
      const handler = spy(same);
      for await (const _ of stage(source(), handler, { maxGo: 2 })) break;
      stall.resolve(2);
      await cleaned.promise;
      await settle();
      assertEquals(handler.calls.length, 1);
    });

    it("keeps the first error if the source's return() throws too", async () => {
      const source = counter();
      source.return = () => Promise.reject(new Error("second"));
      const stream = stage(source, () => Promise.reject(error), { maxGo: 2 });
      assertStrictEquals((await outcome(stream)).error, error);
    });

    it("cancels and unlocks a ReadableStream that stalls", async () => {
      const cancel = spy();
      const source = new ReadableStream({ start: (c) => c.enqueue(1), cancel });
      await outcome(stage(source, () => Promise.reject(error), { maxGo: 2 }));
      await settle();
      assertEquals(cancel.calls.map((call) => call.args[0]), [error]);
      assertEquals(source.locked, false);
    });

    it("fails with a source that is errored, locked or malformed", async () => {
      const errored = new ReadableStream({ pull: (c) => c.error(error) });
      const locked = new ReadableStream();
      locked.getReader();
      const malformed = { [Symbol.iterator]: () => ({ next: () => 5 }) };
      const run = (source) => collect(stage(source, same, { maxGo: 1 }));
      await assertRejects(() => run(errored), Error, "broken");
      assertEquals(errored.locked, false);
      await assertRejects(() => run(locked), TypeError);
      await assertRejects(() => run(malformed), TypeError, "received 5");
    });

    it("can be aborted from inside its source or its task option", async () => {
      for (const from of ["source", "task"]) {
        const [controller, dispatch] = [new AbortController(), new Dispatch(2)];
        const abortIn = (place) => place === from && controller.abort(error);
        let cleaned = false;
        const source = (function* () {
          try {
            yield 1;
            abortIn("source");
            yield 2;
          } finally {
            cleaned = true;
          }
        })();
        const task = () => void abortIn("task");
        const options = { dispatch, task, signal: controller.signal };
        const result = await outcome(stage(source, never, options));
        await dispatch.idle();
        assertEquals([result, cleaned], [{ outputs: [], error }, true]);
      }
    });

    it("puts one listener on a shared signal, and takes it off", async () => {
      const { signal } = new AbortController();
      using add = spy(signal, "addEventListener");
      using remove = spy(signal, "removeEventListener");
      const run = (handler) =>
        outcome(stage([1], handler, { maxGo: 1, signal }));
      await Promise.all([same, same, () => Promise.reject(error)].map(run));
      assertEquals([add.calls.length, remove.calls.length], [1, 1]);
    });

    it("tells skipOnError of each input that fails, and goes on", async () => {
      const skipped = [];
      const stream = stage(range(6), (n) => n % 2 ? Promise.reject(-n) : n, {
        maxGo: 1,
        buffer: 0,
        task(n) {
          if (n === 2) throw "no options";
          return { key: n === 3 ? NaN : n };
        },
        skipOnError: (why, input) => skipped.push([input, why.name ?? why]),
      });
      assertEquals(await collect(stream), [0, 4]);
      assertEquals(skipped, [[1, -1], [2, "no options"], [3, "RangeError"], [
        5,
        -5,
      ]]);
    });

    it("ends with what skipOnError throws or rejects with", async () => {
      const rethrow = (why) => {
        throw why;
      };
      for (const skipOnError of [rethrow, (why) => Promise.reject(why)]) {
        const options = { maxGo: 1, skipOnError };
        const stream = stage([1], () => Promise.reject(error), options);
        assertStrictEquals((await outcome(stream)).error, error);
      }
    });

    it("skips neither an error of its source nor its own cancelling", async () => {
      const skipOnError = spy();
      const source = counter(2, () => Promise.reject(error));
      const stream = stage(source, manual(), { maxGo: 2, skipOnError });
      assertStrictEquals((await outcome(stream)).error, error);
      await settle();
      assertEquals(skipOnError.calls, []);
    });

    it("lets timers fire while it skips tasks that never start", async () => {
      const [source, controller] = [counter(100_000), new AbortController()];
      setTimeout(() => controller.abort(), 0);
      await outcome(stage(source, same, {
        maxGo: 2,
        signal: controller.signal,
        task: { signal: AbortSignal.abort() },
        skipOnError() {},
      }));
      assertLess(source.taken, 100_000);
    });
  });
}
