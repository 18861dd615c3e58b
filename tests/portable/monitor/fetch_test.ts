import { Dispatch, FifoQueue } from "@maxgo/dispatch";
import { Monitor } from "@maxgo/dispatch/monitor";
import {
  assertEquals,
  assertMatch,
  assertNotMatch,
  assertObjectMatch,
  assertStringIncludes,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { settle } from "../../support/helpers.ts";
import { TOKEN, watched } from "./watched.ts";

const CRAWL = "/dispatches/crawl";
const READS = [
  "/metrics",
  "/dispatches",
  CRAWL,
  `${CRAWL}/tasks`,
  `${CRAWL}/tasks/1`,
];
const WRITES = [
  ["PATCH", CRAWL, { maxGo: 9 }],
  ["PATCH", `${CRAWL}/tasks/1`, { key: 9 }],
  ["DELETE", `${CRAWL}/tasks/1`],
];

/** Gives a function that asks the monitor, whose `fetch` it has detached. */
function client({ fetch }, authorization = `Bearer ${TOKEN}`) {
  return async (method, path, body) => {
    const response = await fetch(
      new Request(`http://localhost${path}`, {
        method,
        headers: authorization ? { authorization } : {},
        body: typeof body === "object" ? JSON.stringify(body) : body,
      }),
    );
    const { status, headers } = response;
    const text = await response.text();
    const isJson = text && headers.get("content-type") === "application/json";
    return { status, headers, body: isJson ? JSON.parse(text) : text };
  };
}

/** A monitor with a token, whose dispatch holds task 1 back. */
function held(dispatchOptions, monitorOptions) {
  const w = watched(
    { maxGo: 0, ...dispatchOptions },
    { token: TOKEN, ...monitorOptions },
  );
  return Object.assign(w, {
    task: w.hold({ name: "a-name" }),
    ask: client(w.monitor),
    assertUnchanged() {
      const { maxGo, started } = w.crawl;
      assertEquals([maxGo, started, w.crawl.get(1).key], [0, true, 0]);
    },
  });
}

describe("Monitor.fetch()", () => {
  it("serves the metrics, the snapshots and the tasks", async () => {
    await using w = held();
    w.crawl.cancel(w.hold().id);
    const get = async (path) => (await w.ask("GET", path)).body;
    const ids = async (query) =>
      (await get(`${CRAWL}/tasks${query}`)).map(({ id }) => id);
    assertEquals(await get("/metrics"), w.monitor.metrics());
    assertEquals(await get("/dispatches/"), w.monitor.snapshot());
    assertEquals(await get(CRAWL), w.monitor.snapshot().crawl);
    assertEquals(await get(`${CRAWL}/tasks/2`), w.monitor.status("crawl", 2));
    assertEquals(await ids(""), [1, 2]);
    assertEquals(await ids("?limit=1"), [1]);
    assertEquals(await ids("?state=cancelled&limit=1000"), [2]);
    const { status, headers, body } = await w.ask("HEAD", "/metrics");
    assertEquals([status, body], [200, ""]);
    assertMatch(headers.get("content-type"), /^text\/plain; version=0\.0\.4/);
    assertEquals(headers.get("cache-control"), "no-store");
  });

  it('resizes from 0, and writes an infinite maxGo as "Infinity"', async () => {
    await using w = held();
    w.task.resolve();
    const { body } = await w.ask(
      "PATCH",
      CRAWL,
      '\ufeff{"maxGo":"Infinity"}\r\n',
    );
    assertEquals([body.maxGo, w.crawl.maxGo], ["Infinity", Infinity]);
    assertEquals((await w.monitor.done("crawl", 1)).state, "succeeded");
  });

  it("stops without waiting for the running tasks, and starts", async () => {
    await using w = held({ maxGo: 1 });
    w.hold();
    await settle();
    const stopped = await w.ask("PATCH", CRAWL, { maxGo: 2, started: false });
    await settle();
    assertObjectMatch(stopped.body, { maxGo: 2, started: false });
    assertEquals(w.crawl.running, 1);
    await w.ask("PATCH", CRAWL, { started: true });
    await settle();
    assertEquals(w.crawl.running, 2);
  });

  it("gives a task a new key, and cancels it, once", async () => {
    await using w = held();
    const path = `${CRAWL}/tasks/1`;
    const { body } = await w.ask("PATCH", path, { key: "-Infinity" });
    assertEquals([body.key, w.crawl.get(1).key], ["-Infinity", -Infinity]);
    assertObjectMatch((await w.ask("DELETE", path)).body, {
      state: "cancelled",
      error: "AbortError: The task was cancelled through the monitor",
    });
    assertEquals((await w.ask("DELETE", path)).status, 409);
    assertEquals((await w.ask("PATCH", path, { key: 1 })).status, 409);
  });

  it("tells of a queue that has no keys, and cancels with no history", async () => {
    await using w = held({ queue: new FifoQueue() }, { history: { max: 0 } });
    const { status, body } = await w.ask("PATCH", `${CRAWL}/tasks/1`, {
      key: 1,
    });
    assertEquals(status, 409);
    assertStringIncludes(body.error, "does not order by key");
    const cancelled = await w.ask("DELETE", `${CRAWL}/tasks/1`);
    assertEquals([cancelled.body.state, w.crawl.length], ["cancelled", 0]);
  });

  it("answers 400, names the field and changes nothing", async () => {
    await using w = held();
    for (
      const [path, body, named] of [
        ...[-1, 1.5, null, "10", "-Infinity", [1]]
          .map((maxGo) => ["", { started: false, maxGo }, "maxGo must"]),
        ["", { maxGo: 5, started: "no" }, "started must"],
        ["", { maxGo: 5, started: null }, "started must"],
        ["", { maxGo: 5, maxgo: 5 }, '"maxgo"'],
        ["", '{"__proto__":{"maxGo":5}}', '"__proto__"'],
        ...[undefined, "maxGo=5", "null", "[]", "5"]
          .map((body) => ["", body, "body must"]),
        ["/tasks/1", {}, "key must"],
        ["/tasks/1", { key: "1" }, "key must"],
        ["/tasks/1", { key: 1, name: "b" }, '"name"'],
      ]
    ) {
      const answer = await w.ask("PATCH", CRAWL + path, body);
      assertEquals(answer.status, 400, named);
      assertStringIncludes(answer.body.error, named);
      w.assertUnchanged();
    }
    for (
      const query of ["limit=1001", "limit=-1", "limit=", "state=x", "sort=id"]
    ) {
      const { status, body } = await w.ask("GET", `${CRAWL}/tasks?${query}`);
      assertEquals(status, 400, query);
      assertStringIncludes(body.error, query.split("=")[0]);
    }
  });

  it("takes a body of 64 KiB, and answers 413 to a byte more", async () => {
    await using w = held();
    const body = '{"maxGo":1}'.padEnd(65_536);
    assertEquals((await w.ask("PATCH", CRAWL, `${body} `)).status, 413);
    w.assertUnchanged();
    assertEquals((await w.ask("PATCH", CRAWL, body)).status, 200);
  });

  it("answers 404 to what is unknown, and 405 to a wrong method", async () => {
    await using w = held();
    for (
      const path of [
        "/other",
        "/metrics/1",
        "/dispatches/constructor",
        "/dispatches/%E0",
        `${CRAWL}/other`,
        `${CRAWL}/tasks/2`,
        `${CRAWL}/tasks/0x1`,
        `${CRAWL}/tasks/1/more`,
      ]
    ) assertEquals((await w.ask("GET", path)).status, 404, path);
    assertEquals((await w.ask("DELETE", `${CRAWL}/tasks/2`)).status, 404);
    const allowed = [];
    for (const path of ["/", ...READS]) {
      const { status, headers } = await w.ask("POST", path, {});
      assertEquals(status, 405, path);
      allowed.push(headers.get("allow").replace("GET, HEAD", ""));
    }
    assertEquals(allowed, ["", "", "", ", PATCH", "", ", PATCH, DELETE"]);
  });

  it("is read-only without a token", async () => {
    await using w = held({}, { token: undefined });
    for (const path of READS) {
      assertEquals((await client(w.monitor, "")("GET", path)).status, 200);
    }
    for (const write of WRITES) {
      assertEquals((await w.ask(...write)).status, 403);
    }
    w.assertUnchanged();
  });

  it("wants the exact token, in the header, for all but the shell", async () => {
    await using w = held();
    const reads = [...READS, "/dispatches/other", `/metrics?token=${TOKEN}`]
      .map((path) => ["GET", path]);
    const guesses = ["", "s3cre", "s3creT", TOKEN + TOKEN, `${TOKEN} x`];
    for (
      const header of [
        "",
        TOKEN,
        ...guesses.map((one) => `Bearer ${one}`),
      ]
    ) {
      for (const request of [...reads, ...WRITES]) {
        const { status, headers } = await client(w.monitor, header)(...request);
        assertEquals([status, headers.get("www-authenticate")], [
          401,
          "Bearer",
        ]);
      }
    }
    w.assertUnchanged();
    const lowerCase = await client(w.monitor, `bearer ${TOKEN}`)("GET", CRAWL);
    assertEquals(lowerCase.status, 200);
  });

  it("serves a shell with no data, under a strict policy", async () => {
    await using w = held();
    const { status, headers, body } = await client(w.monitor, "")("GET", "/");
    assertEquals(status, 200);
    assertNotMatch(body, new RegExp(`crawl|a-name|${TOKEN}`));
    const policy = headers.get("content-security-policy");
    assertMatch(policy, /^default-src 'none'; script-src 'sha256-[^ ]+';/);
    assertStringIncludes(policy, "frame-ancestors 'none'");
    assertNotMatch(policy, /unsafe|\*/);
  });

  it("answers under basePath alone, and for a name of any spelling", async () => {
    const names = ["a/b ?#%", "__proto__", "Ünï😀"];
    using monitor = new Monitor(
      Object.fromEntries(names.map((name) => [name, new Dispatch()])),
      { basePath: "/ops/my tasks/" },
    );
    const get = (path) => client(monitor)("GET", path);
    const base = "/ops/my%20tasks";
    assertEquals(Object.keys((await get(`${base}/dispatches`)).body), names);
    const paths = names.map((name) =>
      `/dispatches/${encodeURIComponent(name)}`
    );
    for (const path of ["", "/", ...paths]) {
      assertEquals((await get(base + path)).status, 200, path);
    }
    for (const path of ["/", "/metrics", "/ops", `${base}2/metrics`]) {
      assertEquals((await get(path)).status, 404, path);
    }
  });
});
