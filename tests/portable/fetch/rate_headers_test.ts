import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { readRateHeaders } from "../../../fetch/rate_headers.ts";
import { seededRandom } from "./server_models.ts";

const NOW = Date.parse("2026-03-01T12:00:00Z");
/** The server's clock is an hour ahead of ours. */
const date = "Sun, 01 Mar 2026 13:00:00 GMT";
const SERVER_NOW = NOW + 3_600_000;

const read = (headers) =>
  readRateHeaders({ get: (name) => headers[name] ?? null }, NOW);
const figures = (headers) =>
  read(headers).quotas.map((
    { limit, remaining, reset },
  ) => [limit, remaining, reset]);

describe("The rate headers", () => {
  it("give a wait in seconds, in milliseconds, or as a date on the server's clock", () => {
    for (
      const [headers, wait] of [
        [{ "retry-after": "3" }, 3000],
        [{ "retry-after": "2.0" }, 2000],
        [{ "retry-after": "0" }, 0],
        [{ "retry-after": "3", "retry-after-ms": "250.5" }, 250.5],
        [{ "retry-after": "3", "retry-after-ms": "soon" }, 3000],
        [{ "retry-after": "Sun, 01 Mar 2026 12:00:07 GMT" }, 7000],
        [{ "retry-after": "Sun, 01 Mar 2026 13:00:07 GMT", date }, 7000],
        [{ "retry-after": "Sun Mar  1 13:00:07 2026", date }, 7000],
        [{ "retry-after": "Sun, 01 Mar 2026 12:00:07 GMT", date }, 0],
      ]
    ) assertEquals(read(headers).retryAfter, wait, JSON.stringify(headers));
  });

  it("give a quota in each style", () => {
    const usual = (prefix, reset) => ({
      [`${prefix}-limit`]: "100",
      [`${prefix}-remaining`]: "50",
      [`${prefix}-reset`]: `${reset}`,
      date,
    });
    for (
      const headers of [
        {
          "ratelimit": `"default";r=50;t=30`,
          "ratelimit-policy": `"default";q=100;w=60`,
        },
        {
          "ratelimit": `"a, b; c"; r=50; t=30`,
          "ratelimit-policy": `"a, b; c"; q=100; w=60; pk=:YQ==:`,
        },
        {
          "ratelimit": `default;a=50;w=30`,
          "ratelimit-policy": `default;q=100;w=60`,
        },
        {
          "ratelimit": `"x";r=50`,
          "ratelimit-policy": `"x";q=100;w=30;qu="requests"`,
        },
        {
          "ratelimit": "limit=100, remaining=50, reset=30",
          "ratelimit-policy": "100;w=60",
        },
        usual("ratelimit", 30),
        { ...usual("ratelimit", 30), "ratelimit-limit": "100, 100;w=60" },
        { ...usual("x-ratelimit", 99), ...usual("ratelimit", 30) },
        usual("x-ratelimit", SERVER_NOW / 1000 + 30),
        usual("x-ratelimit", SERVER_NOW + 30_000),
        usual("x-ratelimit", "2026-03-01T13:00:30.000Z"),
        usual("x-rate-limit", 30),
        { ...usual("x-ratelimit", 1), "x-ratelimit-reset-after": "30.000" },
      ]
    ) {
      assertEquals(
        figures(headers),
        [[100, 50, 30_000]],
        JSON.stringify(headers),
      );
    }
  });

  it("give each policy that counts requests", () => {
    assertEquals(
      figures({
        "ratelimit": `"hour";r=900;t=1800, "bytes";r=0;t=5, "minute";r=5;t=10`,
        "ratelimit-policy":
          `"minute";q=50;w=60, "bytes";q=9;qu="content-bytes", "hour";q=1000;w=3600`,
      }),
      [[1000, 900, 1_800_000], [50, 5, 10_000]],
    );
  });

  it("give the refilling quotas of OpenAI and Anthropic", () => {
    const { quotas } = read({
      "x-ratelimit-limit-requests": "5000",
      "x-ratelimit-remaining-requests": "4999",
      "x-ratelimit-reset-requests": "12ms",
      "x-ratelimit-limit-tokens": "150000",
      "x-ratelimit-remaining-tokens": "0",
      "x-ratelimit-reset-tokens": "1h6m0.5s",
      "anthropic-ratelimit-output-tokens-limit": "8000",
      "anthropic-ratelimit-output-tokens-remaining": "7000",
      "anthropic-ratelimit-output-tokens-reset": "2026-03-01T13:00:07Z",
      date,
    });
    assertEquals(quotas.map((quota) => Object.values(quota)), [
      ["requests", false, true, 5000, 4999, 12],
      ["tokens", true, true, 150_000, 0, 3_960_500],
      ["output-tokens", true, true, 8000, 7000, 8000],
    ]);
  });

  it("leave out what makes no sense, and the figures of a cached response", () => {
    for (
      const wait of [
        "",
        "-1",
        "soon",
        "1e3",
        "0x10",
        "Infinity",
        "May 5",
        "1, 2",
      ]
    ) {
      assertEquals(read({ "retry-after": wait }).retryAfter, undefined, wait);
    }
    for (
      const [limit, remaining] of [["10", "-1"], ["10", "11"], ["0", "0"], [
        "10",
        "few",
      ], ["10", ""]]
    ) {
      assertEquals(
        figures({ "ratelimit-limit": limit, "ratelimit-remaining": remaining }),
        [],
      );
    }
    const headers = { "ratelimit-remaining": "0", "ratelimit-reset": "later" };
    assertEquals(figures(headers), [[undefined, 0, undefined]]);
    assertEquals(figures({ ...headers, age: "12" }), []);
  });

  it("give only finite numbers from 0, whatever the text", () => {
    const random = seededRandom(1);
    const pieces = [
      ...`0199.-,;=" smhrtqe:`,
      "ms",
      "r=",
      "remaining=",
      "9".repeat(400),
      date,
    ];
    const text = () =>
      Array.from(
        { length: random() * 5 },
        () => pieces[Math.floor(random() * pieces.length)],
      ).join("");
    let numbers = 0;
    for (let round = 0; round < 1000; round++) {
      const { retryAfter, quotas } = readRateHeaders({ get: text }, NOW);
      const values = quotas.flatMap((
        { limit, remaining, reset },
      ) => [limit, remaining, reset]);
      for (
        const value of [retryAfter, ...values].filter((value) =>
          value !== undefined
        )
      ) {
        assert(value >= 0 && value < Infinity, `${value}`);
        numbers++;
      }
    }
    assert(numbers > 100);
  });
});
