// Each runtime's own fetch, against a real server on loopback.

import { assert, assertEquals, assertIsError, assertLess } from "@std/assert";
import { delay } from "@std/async";
import { describe, it } from "@std/testing/bdd";
import { limitFetch } from "../../../fetch/mod.ts";
import { assertEmpty, range } from "../../support/helpers.ts";
import { failureOf } from "./support.ts";

const inBrowser = "document" in globalThis;
/** The runner gives bundles a server. Deno starts its own, which is not bundled. */
const SERVER_MODULE = "../../support/fetch_server.ts";

/** Runs a test with the URL of a new session, and a function that steers it. */
function withServer(test) {
  return async () => {
    const own = globalThis.FETCH_SERVER_URL
      ? undefined
      : await (await import(SERVER_MODULE)).serveForFetch();
    const base = `${own?.url ?? FETCH_SERVER_URL}/${crypto.randomUUID()}/`;
    const control = async (route) => (await fetch(base + route)).json();
    try {
      await test(base, control);
    } finally {
      await own?.[Symbol.asyncDispose]();
    }
  };
}

async function untilClosed(control) {
  while ((await control("record")).open) await delay(5);
}

async function describeResponse(response) {
  const { url, redirected, type, status, statusText, ok, headers } = response;
  const copy = response.clone();
  const [text, copied] = await Promise.all([response.text(), copy.text()]);
  assert(text === copied);
  return {
    head: [
      url,
      redirected,
      type,
      status,
      statusText,
      ok,
      headers.get("content-type"),
    ],
    copy: [copy.url, copy.redirected, copy.type, copy.status],
    body: [
      response instanceof Response,
      response.bodyUsed,
      text.length,
      text.slice(-12),
    ],
  };
}

describe("A limited fetch, over real sockets,", () => {
  it(
    "returns what fetch returns",
    withServer(async (base) => {
      const limited = limitFetch();
      for (
        const [route, init] of [
          ["bytes?size=0"],
          ["bytes?size=100"],
          ["bytes?size=100&chunked"],
          ["bytes?size=300000"],
          ["bytes?size=100", { method: "HEAD" }],
          ["gzip"],
          ["redirect"],
          ["redirect", { redirect: "manual" }],
          ["status?code=204"],
          ["status?code=404&text=Tr%C3%A8s"],
          ["status?code=999"],
          ...inBrowser ? [["bytes?size=5&noCors", { mode: "no-cors" }]] : [],
        ]
      ) {
        const [ours, theirs] = await Promise.all(
          [limited, fetch].map((send) =>
            send(base + route, init).then(describeResponse).catch(String)
          ),
        );
        assertEquals(ours, theirs, route);
        assert(ours.head || route.includes("999"), `${route}: ${ours}`);
      }
      await limited.dispatch.idle();
    }),
  );

  it(
    "sends what fetch sends, again for each attempt",
    withServer(async (base) => {
      const post = (body, more) => ({
        method: "POST",
        headers: { "x-test": "1" },
        body,
        ...more,
      });
      const form = new FormData();
      form.set("file", new Blob(["text"]), "name.txt");
      const makers = [
        (url) => [new URL(url)],
        (url) => [url, post("text")],
        (url) => [url, post(new URLSearchParams("a=1"))],
        (url) => [url, post(new Blob(["blob"], { type: "a/b" }))],
        (url) => [url, post(form)],
        (url) => [new Request(url)],
        (url) => [new Request(url, { method: "DELETE" })],
        (
          url,
        ) => [
          new Request(
            url,
            post("text", {
              referrer: inBrowser ? "/from" : `${base}from`,
              referrerPolicy: "unsafe-url",
            }),
          ),
        ],
        (
          url,
        ) => [new Request(url, post("text")), {
          method: "PUT",
          headers: { "x-test": "2" },
        }],
        (
          url,
        ) => [
          url,
          new Request(url, { method: "DELETE", headers: { "x-test": "3" } }),
        ],
      ];
      const essence = ({ method, headers, body }) => [
        method,
        ...["x-test", "referer"].map((name) => headers[name]),
        headers["content-type"]?.replace(/boundary=.*/, ""),
        headers["transfer-encoding"],
        body.replace(/^--.*/gm, ""),
      ];
      await Promise.all(makers.map(async (make, index) => {
        const session = base.replace(/\/$/, `-${index}/`);
        const ours = await limitFetch()(
          ...make(`${session}echo?fail=1&status=429`),
        );
        assertEquals(ours.status, 200, await ours.text());
        await (await fetch(...make(`${session}echo`))).text();
        const { requests } = await (await fetch(`${session}record`)).json();
        assertEquals(
          requests.map(essence),
          Array(3).fill(essence(requests[2])),
          `${make}`,
        );
      }));
    }),
  );

  it("resolves a relative URL as fetch does", async () => {
    const call = limitFetch()("main.js", { method: "HEAD" });
    if (inBrowser) {
      assertEquals((await call).url, new URL("main.js", location).href);
    } else assertIsError(await failureOf(call), TypeError);
  });

  it(
    "streams a body, into the reader's own buffer too",
    withServer(async (base, control) => {
      const limited = limitFetch();
      const reader = (await limited(`${base}held`)).body.getReader({
        mode: "byob",
      });
      let total = (await reader.read(new Uint8Array(10))).value.length;
      assertEquals(limited.dispatch.running, 1);
      await control("finish");
      for (
        let read;
        !(read = await reader.read(new Uint8Array(999))).done;
      ) total += read.value.length;
      assertEquals(total, 2003);
      await limited.dispatch.idle();
    }),
  );

  it(
    "ends when large bodies are read afterwards, or from the middle of another",
    withServer(async (base) => {
      const limited = limitFetch({ maxGo: 1 });
      const url = `${base}bytes?size=1000000`;
      const [outer, ...others] = await Promise.all(
        range(3).map(() => limited(url)),
      );
      for (const response of others) {
        assertEquals((await response.arrayBuffer()).byteLength, 1e6);
      }
      await outer.body.cancel();
      const reader = (await limited(url)).body.getReader();
      await reader.read();
      assertEquals((await (await limited(url)).text()).length, 1e6);
      await reader.cancel();
      await limited.dispatch.idle();
    }),
  );

  it(
    "closes the connection on a cancel, an abort or a timeout",
    withServer(async (base, control) => {
      const limited = limitFetch({ retry: 0 });
      for (const route of ["held", "held?length=5000"]) {
        await (await limited(base + route)).body.cancel();
        const controller = new AbortController();
        const response = await limited(base + route, {
          signal: controller.signal,
        });
        controller.abort();
        assertEquals((await failureOf(response.text())).name, "AbortError");
      }
      const timedOut = limitFetch({ retry: 0, idleTimeout: 50 })(
        `${base}silent`,
      );
      assertEquals((await failureOf(timedOut)).name, "TimeoutError");
      await untilClosed(control);
      await limited.dispatch.idle();
      assertEmpty(limited.dispatch);
    }),
  );

  it(
    "leaves no unhandled rejection if it is aborted while `shouldRetry` reads",
    withServer(async (base, control) => {
      const controller = new AbortController();
      const limited = limitFetch({
        async shouldRetry({ response }) {
          const reader = response.body.getReader();
          await reader.read();
          controller.abort();
          await reader.read();
        },
      });
      const call = limited(`${base}held?status=500`, {
        signal: controller.signal,
      });
      assertEquals((await failureOf(call)).name, "AbortError");
      await untilClosed(control);
      await limited.dispatch.idle();
    }),
  );

  it(
    "retries a broken connection, but not a body that breaks",
    withServer(async (base, control) => {
      const limited = limitFetch();
      assertEquals(
        await (await limited(`${base}broken?times=1`)).text(),
        "mended",
      );
      const response = await limited(`${base}held?length=5000`);
      await control("drop");
      await failureOf(response.text());
      await limited.dispatch.idle();
      assertEquals((await control("record")).requests.length, 3);
    }),
  );

  for (
    const [name, server, mostRefused] of [
      ["finds a limit of two at once", { kind: "concurrency", limit: 2 }, 12],
      ["keeps an announced quota", {
        kind: "window",
        limit: 15,
        window: 150,
        style: "discord",
      }, 0],
    ]
  ) {
    it(
      name,
      withServer(async (base, control) => {
        const limited = limitFetch();
        const query = new URLSearchParams({
          ms: 5,
          server: JSON.stringify(server),
        });
        const texts = await Promise.all(
          range(40).map(async (n) =>
            (await limited(`${base}limited?${query}&${n}`)).text()
          ),
        );
        assertEquals(texts, Array(40).fill("ok"));
        assertLess((await control("record")).refused, mostRefused + 1);
        await limited.dispatch.idle();
      }),
    );
  }
});
