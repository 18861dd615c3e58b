// The servers that `limitFetch` is simulated against: each kind over a range of
// limits, latencies from 10 ms to 3 s, and steady and uneven response times.

import { simulate } from "./simulation.ts";

/** `speed` is how many calls a second 16 at once would make. */
function buckets(speed, bursts, fields) {
  return [0.02, 0.1, 0.3, 0.7].map((share) => share * speed)
    .filter((perSecond) => perSecond <= (fields?.retryAfter ? 200 : 600))
    .flatMap((perSecond) =>
      bursts.map((burst) => ({
        server: { kind: "bucket", burst, perSecond, ...fields },
        // A run must be long beside the second that a refusal costs.
        count: Math.max(
          1000,
          fields?.retryAfter ? Math.round(20 * perSecond) : 0,
        ),
      }))
    );
}

function quotas(speed, windows, makeServers) {
  return windows.flatMap((window) =>
    [0.05, 0.3].map((share) => Math.round(share * speed * window / 1000))
      .filter((limit) => limit >= 15 && limit <= 250)
      .flatMap((limit) => makeServers(limit, window))
  ).map((server) => ({ server }));
}

function windows(speed, fields, lengths = [1000, 10_000, 60_000]) {
  return quotas(
    speed,
    lengths,
    (limit, window) =>
      [false, true].map((aligned) => ({
        kind: "window",
        limit,
        window,
        aligned,
        ...fields,
      })),
  );
}

function llms(speed, style, lengths) {
  return quotas(
    speed,
    lengths,
    (requests, window) =>
      [500, 2000].map((each) => ({
        kind: "llm",
        requests,
        tokens: requests * each,
        window,
        style,
      })),
  );
}

const atOnce = (status) =>
  [1, 2, 3, 6, 12].map((limit) => ({
    server: { kind: "concurrency", limit, status },
  }));

export const SCENARIOS = {
  "503 beyond some number at once": () => atOnce(503),
  "429 beyond some number at once": () => atOnce(429),
  "A bucket, with bare 429s": (speed) => buckets(speed, [5, 20, 100]),
  "A bucket, with bare 503s": (speed) =>
    buckets(speed, [5, 20, 100], { status: 503 }),
  "A bucket that allows no burst": (speed) => buckets(speed, [1]),
  "A bucket whose 429s ask for a second": (speed) =>
    buckets(speed, [5, 20, 100], { retryAfter: 1 }),
  "A window, with bare 429s": (speed) => windows(speed),
  "A window, with Retry-After": (speed) => windows(speed, { retryAfter: true }),
  "An announced window": (speed) =>
    ["ietf", "discord"].flatMap((style) => windows(speed, { style })),
  "An announced window, reset in epoch seconds": (speed) =>
    windows(speed, { style: "github" }, [10_000, 60_000]),
  "An announced sliding window": (speed) =>
    quotas(
      speed,
      [1000, 10_000, 60_000],
      (limit, window) => ({ kind: "sliding", limit, window, style: "ietf" }),
    ),
  "An announced bucket": (speed) =>
    ["ietf", "github", "openai", "anthropic"].flatMap((style) =>
      buckets(speed, [20], { style })
    ),
  "Requests and tokens, as OpenAI announces them": (speed) =>
    llms(speed, "openai", [1000, 10_000, 60_000]),
  "Requests and tokens, as Anthropic does": (speed) =>
    llms(speed, "anthropic", [10_000, 60_000]),
  "Requests and tokens, shared by three clients": (speed) =>
    llms(speed, "openai", [10_000, 60_000]).map((run) => ({
      ...run,
      clients: 3,
    })),
  "No limit": () => [{ server: { kind: "open" } }],
  "No limit, 1% of the URLs always 503": () =>
    Array(4).fill({ server: { kind: "open" }, dead: 0.01 }),
  "No limit, 5% of the URLs always 503": () =>
    Array(4).fill({ server: { kind: "open" }, dead: 0.05 }),
  "No limit, 1% of the requests 503 by chance": () =>
    Array(4).fill({ server: { kind: "open", flaky: 0.01 } }),
  "No limit, 10% of the requests 503 or 429 by chance": () =>
    [503, 429].map((status) => (
      { server: { kind: "open", flaky: 0.1, status }, count: 3000 }
    )),
};

/** Simulates every run of a scenario with each seed, and sums them up. */
export function simulateScenario(name, seeds) {
  const runs = [10, 50, 300, 3000].flatMap((latency) =>
    [[0.05, latency / 100], [0.6, latency / 20]].flatMap(([spread, network]) =>
      SCENARIOS[name](16_000 / latency)
        .map((run) => ({
          count: 1000,
          latency,
          spread,
          network: Math.max(network, 0.3),
          ...run,
        }))
    )
  );
  const results = seeds.flatMap((seed) =>
    runs.map((run, index) => simulate({ ...run, seed: seed * 1000 + index }))
  );
  const sum = (field) =>
    results.reduce((sum, result) => sum + result[field], 0);
  const shares = results.map(({ share }) => share).sort((a, b) => a - b);
  return {
    runs: results.length,
    share: sum("share") / results.length,
    /** Nine runs in ten were at least this fast. */
    lowShare: shares[Math.floor(shares.length / 10)],
    refused: sum("refused") / results.length,
    failed: sum("failed"),
  };
}
