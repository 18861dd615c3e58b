import {
  assert,
  assertEquals,
  assertLess,
  assertStrictEquals,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import { advance, assertEmpty, settle, watch } from "../../support/helpers.ts";
import { failureOf, mocked, source, URL_A } from "./support.ts";

/** Makes one call, whose response has the given body. */
async function callWith(body, options, init, headers) {
  const { fetch, sent } = mocked(
    () => new Response(body.stream, { headers }),
    options,
  );
  const call = fetch(URL_A, init);
  return { dispatch: fetch.dispatch, sent, id: call.id, response: await call };
}

describe("The body of a limited fetch", () => {
  it("holds the slot until it has arrived, read or not", async () => {
    for (const headers of [{}, { "content-length": "4" }]) {
      const body = source();
      const { dispatch, response } = await callWith(body, {}, {}, headers);
      body.send("ab");
      body.send("");
      await settle();
      assertEquals(dispatch.running, 1);
      body.send("cd");
      body.controller.close();
      await dispatch.idle();
      assertEquals(await response.text(), "abcd");
    }
  });

  it("frees the slot and the connection when it is cancelled", async () => {
    for (const headers of [{}, { "content-length": "4" }]) {
      const body = source();
      const { dispatch, response } = await callWith(body, {}, {}, headers);
      await response.body.cancel();
      await dispatch.idle();
      await settle();
      assert(body.cancelled);
    }
  });

  it("fails after the chunks that came, and is not retried", async () => {
    const body = source();
    const { dispatch, response, sent } = await callWith(body);
    const reader = response.body.getReader();
    body.send("ab");
    await settle();
    body.controller.error(new Error("reset"));
    await dispatch.idle();
    assertEquals((await reader.read()).value.length, 2);
    assertEquals((await failureOf(reader.read())).message, "reset");
    assertEquals([sent.length, dispatch.stats().failed], [1, 1]);
  });

  it("holds the slot while it is being read, and frees it 100 ms after that stops", async () => {
    using time = new FakeTime();
    const body = source(true);
    const { dispatch, response } = await callWith(body);
    const reader = response.body.getReader();
    for (let round = 0; round < 3; round++) {
      await advance(time, 99);
      for (let total = 0; total < 16_384;) {
        total += (await reader.read()).value.length;
      }
    }
    await advance(time, 99);
    assertEquals(dispatch.running, 1);
    assertLess(body.bytesRead, 200_000);
    await advance(time, 1);
    assertEmpty(dispatch);
    await dispatch.close();
    for (let total = 0; total < 500_000;) {
      total += (await reader.read()).value.length;
    }
    await settle();
    assertEquals(time.next(), false);
    await reader.cancel();
    assert(body.cancelled);
  });

  it("is aborted by `cancel` while its task runs, and by its signal at any time", async () => {
    using time = new FakeTime();
    for (const [way, wait] of [["cancel", 0], ["signal", 0], ["signal", 100]]) {
      const [body, controller, reason] = [
        source(true),
        new AbortController(),
        new Error("enough"),
      ];
      const { dispatch, id, response, sent } = await callWith(body, {}, {
        signal: controller.signal,
      });
      await advance(time, wait);
      assertEquals(dispatch.running, wait ? 0 : 1);
      if (way === "cancel") dispatch.cancel(id, reason);
      else controller.abort(reason);
      await dispatch.idle();
      assertEquals(
        (await failureOf(response.text())).message,
        "enough",
      );
      assert(body.cancelled && sent[0].init.signal.aborted);
    }
  });

  it("times out after `idleTimeout` of silence, however long it has flowed", async () => {
    using time = new FakeTime();
    const body = source();
    const { dispatch, response } = await callWith(body, { idleTimeout: 1000 });
    const reader = response.body.getReader();
    for (let round = 0; round < 3; round++) {
      await advance(time, 999);
      body.send("a");
      await reader.read();
    }
    const read = watch(reader.read());
    await advance(time, 999);
    assertEquals(read.state, "pending");
    await advance(time, 1);
    assertEquals(read.value.name, "TimeoutError");
    assertEmpty(dispatch);
  });

  it("does not time out because its reader is slow", async () => {
    using time = new FakeTime();
    const { response } = await callWith(source(true), { idleTimeout: 10 });
    await advance(time, 5000);
    const reader = response.body.getReader();
    assertEquals((await reader.read()).done, false);
    await reader.cancel();
  });

  it("leaves no listener on the caller's signal", async () => {
    const { signal } = new AbortController();
    let listeners = 0;
    signal.addEventListener = () => listeners++;
    signal.removeEventListener = () => listeners--;
    const body = source();
    const { dispatch } = await callWith(body, {}, { signal });
    assertEquals(listeners, 1);
    body.controller.close();
    await dispatch.idle();
    assertEquals(listeners, 0);
  });

  it("leaves the memory of its chunks to their owner", async () => {
    const [body, chunk] = [source(), new Uint8Array([1, 2, 3])];
    const { response } = await callWith(body);
    body.controller.enqueue(chunk);
    body.controller.enqueue(chunk);
    body.controller.close();
    assertEquals([(await response.arrayBuffer()).byteLength, chunk.length], [
      6,
      3,
    ]);
  });

  it("stays in the platform's own response if it is small and has arrived", async () => {
    const body = source();
    body.send("small");
    body.controller.close();
    const own = new Response(body.stream, {
      headers: { "content-length": "5" },
    });
    assertStrictEquals(await mocked(() => own).fetch(URL_A), own);
    assertEquals(await own.text(), "small");
  });
});
