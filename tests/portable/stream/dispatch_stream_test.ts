import {
  assertEquals,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Dispatch } from "@maxgo/dispatch";
import { DispatchStream } from "@maxgo/dispatch/stream";
import {
  assertEmpty,
  deferred,
  range,
  settle,
  watch,
} from "../../support/helpers.ts";
import { collect, ends, manual, same } from "./support.ts";

const error = new Error("broken");

/** A `ReadableStream` of the numbers below `length`, which reads nothing ahead. */
function numbers(length = Infinity) {
  const cancelled = deferred();
  const source = { taken: 0, cancelled: cancelled.promise };
  source.stream = new ReadableStream({
    pull: (c) => source.taken < length ? c.enqueue(source.taken++) : c.close(),
    cancel: cancelled.resolve,
  }, { highWaterMark: 0 });
  return source;
}

/** Each ends a stream that has a running task and a write that waits. */
const ENDINGS = {
  "a task fails": ({ handler }) => handler.calls[0].reject(error),
  "its signal aborts": ({ controller }) => controller.abort(error),
  "the reader cancels": ({ reader }) => reader.cancel(error),
  "the writer aborts": ({ writer }) => writer.abort(error),
};

describe("DispatchStream", () => {
  it("maps in order through pipeThrough, and closes after the last result", async () => {
    const results = numbers(100).stream
      .pipeThrough(new DispatchStream((n) => 2 * n, { maxGo: 4 }))
      .pipeThrough(new DispatchStream((n) => n + 1, { maxGo: 1, buffer: 0 }));
    assertEquals(await collect(results), range(100).map((n) => 2 * n + 1));
  });

  it("takes a window of writes with no reader, and one more for each read", async () => {
    const { reader, writer } = ends(same, { maxGo: 2, buffer: 1 });
    const writes = range(6).map((n) => watch(writer.write(n)));
    const taken = () => writes.filter((w) => w.state === "resolved").length;
    await settle();
    assertEquals(taken(), 3);
    assertEquals((await reader.read()).value, 0);
    await settle();
    assertEquals(taken(), 4);
    await reader.cancel();
  });

  for (const [ending, end] of Object.entries(ENDINGS)) {
    it(`ends both sides and its tasks when ${ending}`, async () => {
      const [dispatch, handler] = [new Dispatch(1), manual()];
      const controller = new AbortController();
      const options = { dispatch, signal: controller.signal };
      const { reader, writer } = ends(handler, options);
      const writes = Promise.all(range(3).map((n) => writer.write(n)));
      const endings = Promise.allSettled([
        reader.read(),
        writes,
        writer.closed,
      ]);
      await settle();
      await end({ handler, controller, reader, writer });
      const [read, written, closed] = await endings;
      if (ending === "the reader cancels") assertEquals(read.value.done, true);
      else assertStrictEquals(read.reason, error);
      assertEquals([written.reason, closed.reason], [error, error]);
      await dispatch.idle();
      assertEquals(dispatch.stats().succeeded, 0);
      assertEmpty(dispatch);
    });
  }

  it("passes an error of the destination to the source", async () => {
    const source = numbers();
    const piped = source.stream
      .pipeThrough(new DispatchStream(same, { maxGo: 2 }))
      .pipeTo(new WritableStream({ write: () => Promise.reject(error) }));
    await assertRejects(() => piped, Error, "broken");
    assertEquals((await source.cancelled).message, "broken");
  });

  it("passes an error of the source to the reader", async () => {
    const results = new ReadableStream({ pull: (c) => c.error(error) })
      .pipeThrough(new DispatchStream(same, { maxGo: 2 }));
    await assertRejects(() => collect(results), Error, "broken");
  });

  it("is errored by a signal that has aborted already", async () => {
    const signal = AbortSignal.abort(error);
    const { reader, writer } = ends(same, { maxGo: 1, signal });
    await assertRejects(() => writer.closed, Error, "broken");
    await assertRejects(() => reader.read(), Error, "broken");
  });

  it("refuses bad arguments", () => {
    assertThrows(() => new DispatchStream(same, {}), TypeError, "exactly one");
  });
});
