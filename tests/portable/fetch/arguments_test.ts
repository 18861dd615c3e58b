import {
  assert,
  assertEquals,
  assertIsError,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { stub } from "@std/testing/mock";
import { limitFetch } from "../../../fetch/mod.ts";
import { FifoQueue, GroupQueue, QueueFullError } from "../../../mod.ts";
import { assertEmpty, range } from "../../support/helpers.ts";
import { failureOf, mocked, reply, source, URL_A } from "./support.ts";

const ok = () => reply(200);

describe("limitFetch()", () => {
  it("refuses bad options by name, and leaves the queue free", () => {
    const queue = new GroupQueue();
    const bad = {
      maxGo: -1,
      perHost: 1.5,
      capacity: "1",
      adaptive: 1,
      retry: {},
      shouldRetry: true,
      idleTimeout: NaN,
      maxPause: -1,
      task: {},
      fetch: "fetch",
    };
    for (const [name, value] of Object.entries(bad)) {
      assertThrows(() => limitFetch({ queue, [name]: value }), Error, name);
    }
    assertThrows(
      () => limitFetch({ queue: new FifoQueue() }),
      TypeError,
      "GroupQueue",
    );
    assertThrows(() => limitFetch(null), TypeError, "options");
    const absent = Object.fromEntries(
      Object.keys(bad).map((name) => [name, undefined]),
    );
    const fetch = limitFetch({ ...absent, queue });
    assertStrictEquals(fetch.queue, queue);
    assertEquals(fetch.dispatch.maxGo, 64);
    assertThrows(() => limitFetch({ queue }), RangeError, "new and empty");
  });

  it("warns of options that it does not know", async () => {
    using warn = stub(console, "warn");
    const { fetch } = mocked(ok, { concurrency: 2 });
    await fetch(URL_A, { task: { timeout: 5 } });
    assertEquals(warn.calls.map(({ args }) => args[0].match(/"\w+"/g).join()), [
      `"concurrency","maxGo"`,
      `"timeout"`,
    ]);
  });

  it("uses the global fetch of each call, and may itself be the global one", async () => {
    const original = globalThis.fetch;
    try {
      globalThis.fetch = () => reply(201);
      const fetch = limitFetch();
      globalThis.fetch = () => reply(202);
      assertEquals((await fetch(URL_A)).status, 202);
      globalThis.fetch = fetch;
      assertEquals((await fetch(URL_A)).status, 201);
    } finally {
      globalThis.fetch = original;
    }
  });
});

describe("A call of a limited fetch", () => {
  it("rejects bad arguments at once, without a task", async () => {
    const { fetch } = mocked(ok, { maxGo: 0 });
    const used = new Request(URL_A, { method: "POST", body: "once" });
    await used.text();
    for (
      const args of [
        ["http://"],
        [URL_A, 5],
        [URL_A, { headers: { "bad name": "x" } }],
        [URL_A, { redirect: "sideways" }],
        [URL_A, { signal: {} }],
        [URL_A, { method: "POST", body: Object.create(null) }],
        [URL_A, { task: "x" }],
        [URL_A, { task: { key: "1" } }],
        [URL_A, { task: { group: 1 } }],
        [used],
      ]
    ) {
      const call = fetch(...args);
      assertEquals(call.id, 0, JSON.stringify(args));
      assertIsError(await failureOf(call), TypeError);
    }
    assertEquals(fetch.dispatch.stats().enqueued, 0);
  });

  it("reads its arguments at the call", async () => {
    const { fetch, sent } = mocked(ok);
    const url = new URL("first", URL_A);
    const bytes = new TextEncoder().encode("-old-");
    const [params, form] = [new URLSearchParams("a=old"), new FormData()];
    form.set("a", "old");
    const init = { method: "PUT", headers: { a: "old" } };
    const calls = [bytes.subarray(1, 4), bytes.buffer, params, form]
      .map((body) => fetch(url, Object.assign(init, { body })));
    url.pathname = "second";
    Object.assign(init, { method: "POST" }).headers.a = "new";
    bytes.fill(0);
    params.set("a", "new");
    form.set("a", "new");
    await Promise.all(calls);
    for (const { input, init } of sent) {
      assertEquals([input, init.method, init.headers.get("a")], [
        `${URL_A}first`,
        "PUT",
        "old",
      ]);
    }
    assertEquals(
      sent.map(({ init: { body } }) =>
        body.get?.("a") ?? new TextDecoder().decode(body)
      ),
      ["old", "-old-", "old", "old"],
    );
  });

  it("reads at the call a body that `fetch` turns into a string", async () => {
    const { fetch, sent } = mocked(ok);
    const [list, url] = [["old"], new URL("old", URL_A)];
    const object = { text: "old", toString: () => object.text };
    const calls = [list, url, object]
      .map((body) => fetch(URL_A, { method: "POST", body }));
    list[0] = url.pathname = object.text = "new";
    await Promise.all(calls);
    assertEquals(
      sent.map(({ init }) => String(init.body)),
      ["old", `${URL_A}old`, "old"],
    );
  });

  it("passes on a body that only its `fetch` knows how to send", async () => {
    const { fetch, sent } = mocked(ok);
    // The FormData of the `form-data` package is a Node stream.
    const nodeForm = { [Symbol.toStringTag]: "FormData", pipe() {} };
    const bunGenerator = async function* () {};
    for (const body of [new Blob(["a"]), nodeForm, bunGenerator]) {
      await fetch(URL_A, { method: "POST", body });
      assertStrictEquals(sent.at(-1).init.body, body);
    }
  });

  it("cancels a stream that it will never send", async () => {
    const { fetch } = mocked(ok, { maxGo: 0 });
    for (const way of ["aborted", "signal", "cancel"]) {
      const [body, controller] = [source(), new AbortController()];
      if (way === "aborted") controller.abort();
      const call = fetch(URL_A, {
        method: "POST",
        body: body.stream,
        duplex: "half",
        signal: controller.signal,
      });
      if (way === "cancel") fetch.dispatch.cancel(call.id);
      else controller.abort();
      await failureOf(call);
      assert(body.cancelled, way);
    }
  });

  it("passes on the fields that it does not know, but not `task`", async () => {
    const { fetch, sent } = mocked(ok);
    const [cf, custom] = [{ cacheTtl: 5 }, {}];
    await fetch(URL_A, { cf, custom, task: { key: 1 } });
    assertStrictEquals(sent[0].init.cf, cf);
    assertStrictEquals(sent[0].init.custom, custom);
    assert(!("task" in sent[0].init));
  });

  it("takes its task options from `init.task`, then the hook, then the URL and `priority`", async () => {
    const seen = [];
    const { fetch } = mocked(ok, {
      maxGo: 0,
      task(call) {
        seen.push(call);
        return call.method === "POST"
          ? { key: 7, group: "hook", name: "hook" }
          : undefined;
      },
    });
    const calls = [
      fetch("https://a.test:8443/path?token=secret#part"),
      fetch(URL_A, { priority: "high" }),
      fetch("data:,secret", { priority: "low" }),
      fetch(URL_A, {
        method: "post",
        body: "b",
        headers: { a: "1" },
        task: { key: 3 },
      }),
    ];
    assertEquals(
      calls.map(({ id }) => fetch.dispatch.get(id)).map((
        { key, group, name },
      ) => [key, group, name]),
      [
        [0, "a.test:8443", "GET a.test:8443/path"],
        [-1, "a.test", "GET a.test/"],
        [1, "", "GET data:"],
        [3, "hook", "hook"],
      ],
    );
    const { url, headers, body } = seen[3];
    assertEquals([url.href, headers.get("a"), body], [URL_A, "1", "b"]);
    fetch.dispatch.maxGo = 1;
    await Promise.all(calls);
  });

  it("can be re-keyed and cancelled by its id, and a cancellation is never unhandled", async () => {
    const { fetch, sent } = mocked(ok, { maxGo: 1 });
    const [first, second, third] = range(3).map((n) => fetch(URL_A + n));
    fetch(URL_A, { signal: AbortSignal.abort() });
    fetch.dispatch.setKey(third.id, -1);
    fetch.dispatch.cancel(second.id, "not needed");
    await Promise.all([first, third, fetch.dispatch.idle()]);
    assertEquals(sent.map(({ input }) => input.at(-1)), ["2", "0"]);
    await new Promise((resolve) => setTimeout(resolve, 0));
    assertEquals(await failureOf(second), "not needed");
    assertEmpty(fetch.dispatch);
  });

  it("is refused beyond `capacity`", async () => {
    const { fetch } = mocked(ok, { maxGo: 1, capacity: 1 });
    const calls = range(3).map(() => fetch(URL_A));
    assertIsError(await failureOf(calls.pop()), QueueFullError);
    await Promise.all(calls);
  });

  it("returns what a simple mock returns", async () => {
    const response = { status: 404, json: () => "mocked" };
    assertStrictEquals(await mocked(() => response).fetch(URL_A), response);
  });
});
