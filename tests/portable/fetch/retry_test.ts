import { assert, assertEquals, assertStrictEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import { GroupQueue } from "../../../mod.ts";
import { assertEmpty, never, range, settle } from "../../support/helpers.ts";
import { failureOf, finish, mocked, reply, source, URL_A } from "./support.ts";

const POST = { method: "POST" };
const KEYED = { method: "POST", headers: { "Idempotency-Key": "1" } };

async function attemptsAfter(time, failure, init, options, url = URL_A) {
  const { fetch, sent } = mocked(
    ({ index }) => index ? reply(200) : failure(),
    options,
  );
  await finish(time, fetch(url, init).catch(() => {}));
  return sent.length;
}

describe("A limited fetch retries", () => {
  it("a refusal for any method, and other failures only where that is safe", async () => {
    using time = new FakeTime();
    const offline = () => Promise.reject(new TypeError("offline"));
    const status = (code, headers) => () => reply(code, headers);
    const redirected = () =>
      Object.defineProperty(reply(429), "redirected", { value: true });
    const RULES = {
      "always": [
        status(429),
        status(529),
        status(403, { "x-ratelimit-remaining": "0" }),
        status(403, { "retry-after": "1" }),
        status(503, { "retry-after": "1" }),
        status(409, { "x-should-retry": "true" }),
      ],
      "if safe": [
        offline,
        never,
        redirected,
        ...[408, 500, 502, 503, 504].map((code) => status(code)),
      ],
      "never": [
        ...[200, 304, 400, 403, 404, 501].map((code) => status(code)),
        status(403, { "x-ratelimit-remaining": "5" }),
        status(429, { "x-should-retry": "false" }),
        status(202, { "retry-after": "1", "x-should-retry": "true" }),
      ],
    };
    const expected = {
      "always": [2, 2, 2, 2],
      "if safe": [2, 2, 2, 1],
      "never": [1, 1, 1, 1],
    };
    for (const [rule, failures] of Object.entries(RULES)) {
      for (const [index, failure] of failures.entries()) {
        const counts = [];
        for (const init of [{}, { method: "delete" }, KEYED, POST]) {
          counts.push(
            await attemptsAfter(time, failure, init, { idleTimeout: 500 }),
          );
        }
        assertEquals(counts, expected[rule], `${rule} ${index}`);
      }
    }
    assertEquals(
      await attemptsAfter(time, offline, {}, {}, "gopher://a.test/"),
      1,
    );
  });

  it("five times, and then returns the last response, readable", async () => {
    using time = new FakeTime();
    const bodies = range(5).map(() => source());
    const { fetch, sent } = mocked(({ index }) =>
      new Response(bodies[index]?.stream ?? "last", { status: 500 })
    );
    const statuses = [];
    fetch.dispatch.on("retrying", ({ error }) => statuses.push(error.status));
    const response = await finish(time, fetch(URL_A));
    assertEquals([response.status, await response.text(), sent.length], [
      500,
      "last",
      6,
    ]);
    assertEquals(statuses, Array(5).fill(500));
    assert(bodies.every(({ cancelled }) => cancelled));
  });

  it("`retry` times, and then rejects with the last error", async () => {
    using time = new FakeTime();
    const { fetch } = mocked(({ index }) => Promise.reject(index), {
      retry: 2,
    });
    assertEquals(await finish(time, failureOf(fetch(URL_A))), 2);
    assertEmpty(fetch.dispatch);
  });

  it("no stream that was given as the body", async () => {
    const { fetch, sent } = mocked(() => reply(429));
    const body = (async function* () {})();
    assertEquals((await fetch(URL_A, { ...POST, body })).status, 429);
    assertEquals(sent.length, 1);
    assertStrictEquals(sent[0].init.body, body);
  });

  it("no iterator that was given as the body, which Deno streams", async () => {
    const { fetch, sent } = mocked(({ index }) => reply(index ? 200 : 429));
    const body = [new Uint8Array(1)].values();
    assertEquals((await fetch(URL_A, { ...POST, body })).status, 429);
    assertEquals(sent.length, 1);
  });

  it("and aborts the failed request, whose body it may be unable to cancel", async () => {
    using time = new FakeTime();
    const { fetch, sent } = mocked(
      ({ index }) => ({ status: index ? 200 : 500, body: { pipe() {} } }),
    );
    await finish(time, fetch(URL_A));
    assertEquals(sent.map(({ init }) => init.signal.aborted), [true, false]);
  });

  it("nothing after an abort, which rejects with its reason", async () => {
    using time = new FakeTime();
    for (const answer of [never, () => reply(500)]) {
      const { fetch, sent } = mocked(answer);
      const controller = new AbortController();
      const call = fetch(URL_A, { signal: controller.signal });
      await settle();
      controller.abort("enough");
      assertEquals(await failureOf(call), "enough");
      await fetch.dispatch.idle();
      assertEquals([sent.length, time.next()], [1, false]);
      if (answer === never) assertEquals(sent[0].init.signal.reason, "enough");
    }
  });

  it("and charges each attempt to the budgets", async () => {
    using time = new FakeTime();
    const queue = new GroupQueue({
      budgets: { tokens: { limit: 25, interval: 60_000 } },
    });
    const { fetch, sent } = mocked(
      ({ index }) => reply(index < 2 ? 500 : 200),
      { queue },
    );
    await finish(time, fetch(URL_A, { task: { cost: { tokens: 10 } } }));
    assertEquals(sent[2].at - sent[0].at, 60_000);
  });
});

describe("shouldRetry", () => {
  it("overrides the rule either way, or leaves it with `undefined`", async () => {
    using time = new FakeTime();
    for (
      const [status, answer, count] of [[404, true, 2], [429, false, 1], [
        429,
        undefined,
        2,
      ], [404, undefined, 1]]
    ) {
      for (const shouldRetry of [() => answer, () => Promise.resolve(answer)]) {
        assertEquals(
          await attemptsAfter(time, () => reply(status), {}, { shouldRetry }),
          count,
        );
      }
    }
  });

  it("gets the call and its failure, and may read the body that the caller then reads", async () => {
    const seen = [];
    const { fetch } = mocked(
      ({ index }) =>
        index
          ? new Response("no credit", { status: 429 })
          : Promise.reject("reset"),
      {
        async shouldRetry({ url, method, body, attempt, error, response }) {
          seen.push([
            url.href,
            method,
            body,
            attempt,
            error ?? await response.text(),
          ]);
          return !response;
        },
      },
    );
    assertEquals(
      await (await fetch(URL_A, { ...POST, body: "b" })).text(),
      "no credit",
    );
    assertEquals(seen, [[URL_A, "POST", "b", 1, "reset"], [
      URL_A,
      "POST",
      "b",
      2,
      "no credit",
    ]]);
  });

  it("fails the call with what it throws", async () => {
    const body = source();
    const { fetch } = mocked(() => new Response(body.stream, { status: 500 }), {
      shouldRetry: () => Promise.reject("bug"),
    });
    assertEquals(await failureOf(fetch(URL_A)), "bug");
    await settle();
    assert(body.cancelled);
  });

  it("may itself call the limited fetch, with every slot taken", async () => {
    using time = new FakeTime();
    let token = false;
    const { fetch } = mocked(
      ({ input }) => reply(token || input.endsWith("login") ? 200 : 401),
      {
        perHost: 1,
        idleTimeout: 50,
        shouldRetry: async () => token = (await fetch(`${URL_A}login`)).ok,
      },
    );
    assertEquals((await finish(time, fetch(URL_A))).status, 200);
  });

  it("cannot wait longer than `idleTimeout` for a body that stalls", async () => {
    using time = new FakeTime();
    const { fetch } = mocked(
      () => new Response(source().stream, { status: 500 }),
      {
        idleTimeout: 1000,
        shouldRetry: async ({ response }) => !await response.text(),
      },
    );
    assertEquals(
      (await finish(time, failureOf(fetch(URL_A)))).name,
      "TimeoutError",
    );
  });

  it("cannot hide a timeout of the body by catching it", async () => {
    using time = new FakeTime();
    for (const headers of [{}, { "content-length": "4" }]) {
      const { fetch } = mocked(
        () => new Response(source().stream, { status: 400, headers }),
        {
          idleTimeout: 1000,
          shouldRetry: ({ response }) => response.text().catch(() => false),
        },
      );
      const error = await finish(time, failureOf(fetch(URL_A)));
      assertEquals(error.name, "TimeoutError");
    }
  });
});
