import {
  assert,
  assertEquals,
  assertGreaterOrEqual,
  assertLessOrEqual,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { range } from "../../support/helpers.ts";
import { SCENARIOS, simulateScenario } from "./scenarios.ts";
import { simulate } from "./simulation.ts";

/** The least mean share of the best speed, and the most refusals for each call. */
const BOUNDS = {
  "503 beyond some number at once": [0.97, 0.015],
  "429 beyond some number at once": [0.97, 0.015],
  "A bucket, with bare 429s": [0.97, 0.02],
  "A bucket, with bare 503s": [0.95, 0.045],
  "A bucket that allows no burst": [0.6, 0.02],
  "A bucket whose 429s ask for a second": [0.88, 0.015],
  "A window, with bare 429s": [0.75, 0.045],
  "A window, with Retry-After": [0.85, 0.02],
  "An announced window": [0.95, 0],
  "An announced window, reset in epoch seconds": [0.9, 0],
  "An announced sliding window": [0.8, 0],
  "An announced bucket": [0.95, 0],
  "Requests and tokens, as OpenAI announces them": [0.97, 0.01],
  "Requests and tokens, as Anthropic does": [0.97, 0.02],
  "Requests and tokens, shared by three clients": [0.93, 0.05],
  "No limit": [0.97, 0],
  "No limit, 1% of the URLs always 503": [0.9, 0],
  "No limit, 5% of the URLs always 503": [0.55, 0],
  "No limit, 1% of the requests 503 by chance": [0.9, 0.015],
  "No limit, 10% of the requests 503 or 429 by chance": [0.45, 0.12],
};

describe("The limits of a host, in simulated time,", () => {
  for (const name of Object.keys(SCENARIOS)) {
    it(`fit this server: ${name}`, () => {
      const { runs, share, refused, failed } = simulateScenario(name, [1]);
      assertGreaterOrEqual(runs, 8);
      assertGreaterOrEqual(share, BOUNDS[name][0]);
      assertLessOrEqual(refused, BOUNDS[name][1]);
      assertEquals(failed, 0);
    });
  }

  it("keep an announced quota, however the replies overtake each other", () => {
    for (const seed of range(40)) {
      const limit = 5 + seed % 13;
      const window = [1000, 2000, 3500][seed % 3];
      for (
        const server of [
          { kind: "window", limit, window, aligned: seed % 2, style: "ietf" },
          { kind: "window", limit, window, aligned: seed % 2, style: "github" },
          { kind: "sliding", limit, window, style: "discord" },
          { kind: "bucket", burst: limit, perSecond: 1 + seed, style: "ietf" },
          {
            kind: "bucket",
            burst: limit,
            perSecond: 1 + seed,
            style: "openai",
          },
        ]
      ) {
        const run = {
          server,
          seed,
          count: 100,
          latency: 20 * seed,
          spread: 1,
          network: 1 + 7 * (seed % 11),
        };
        const { refused, failed } = simulate(run);
        assertEquals([refused, failed], [0, 0], JSON.stringify(run));
      }
    }
  });

  it("find a real limit that comes after failures by chance", () => {
    const before = { kind: "open", flaky: 0.15 };
    const after = { kind: "bucket", burst: 10, perSecond: 50 };
    const statuses = [];
    simulate({
      server: { kind: "changing", before, after, at: 1000 },
      count: 2500,
      latency: 40,
      trace: ({ status, limits }) => statuses.push([status, limits.pace]),
    });
    assertEquals(statuses[900][1], Infinity);
    const refused = statuses.slice(-1000).filter(([status]) => status !== 200);
    assertLessOrEqual(refused.length, 30);
  });

  it("do not crawl along after a cut that came at the end of a window", () => {
    const { share } = simulate({
      server: { kind: "window", limit: 80, window: 1000 },
      count: 1000,
      latency: 10,
      spread: 0.6,
      network: 0.5,
      seed: 2,
    });
    assertGreaterOrEqual(share, 0.5);
  });

  it("follow a rate that falls or rises", () => {
    for (const perSecond of [10, 200]) {
      const [before, after] = [50, perSecond].map((perSecond) => ({
        kind: "bucket",
        burst: 10,
        perSecond,
      }));
      const times = [];
      const { failed } = simulate({
        server: { kind: "changing", before, after, at: 500 },
        count: 2500,
        latency: 40,
        trace: ({ status, time }) => status === 200 && times.push(time),
      });
      const lastRate = 500_000 / (times.at(-1) - times.at(-501));
      assert(lastRate > 0.9 * perSecond, `${lastRate} for ${perSecond}`);
      assertEquals(failed, 0);
    }
  });
});
