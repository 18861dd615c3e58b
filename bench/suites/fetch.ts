// `limitFetch()` and its peers, against loopback servers whose limits they are not
// told. It also draws docs/images/limits.svg.

import { join } from "node:path";
import { ROOT } from "../../tests/support/commands.ts";
import { median, printTable, ROUNDS, runCase } from "../harness.ts";
import { drawLimitsChart } from "../limits_chart.ts";

export const cases = ["fetch", "fetch_server"];

const CONTENDERS = [
  "limitFetch",
  "p-limit + ky",
  "p-queue + p-retry",
  "Bottleneck",
];

/** Each takes about 12 s at best. A call takes 50 to 150 ms. */
const SERVERS = {
  "503 beyond 6 at once": {
    count: 700,
    server: { kind: "concurrency", limit: 6 },
  },
  "50 a second, bare 429s": {
    count: 600,
    server: { kind: "bucket", burst: 20, perSecond: 50 },
  },
  "50 a second, Retry-After: 1": {
    count: 600,
    server: { kind: "bucket", burst: 20, perSecond: 50, retryAfter: 1 },
  },
  "A window, in headers": {
    count: 600,
    server: { kind: "window", limit: 100, window: 2000, style: "ietf" },
  },
  "A bucket, in headers": {
    count: 600,
    server: { kind: "bucket", burst: 50, perSecond: 50, style: "ietf" },
  },
  "Tokens, as at OpenAI": {
    count: 600,
    server: { kind: "llm", requests: 200, tokens: 90_000, window: 2000 },
  },
  "No limit": { count: 1500, server: { kind: "open" } },
  "No limit, 1% dead URLs": {
    count: 1500,
    dead: 0.01,
    server: { kind: "open" },
  },
};

export default async function () {
  const results = [];
  for (const [title, setting] of Object.entries(SERVERS)) {
    const rounds = [];
    for (let seed = 1; seed <= Math.min(ROUNDS, 3); seed++) {
      // They wait far more than they compute, so they run side by side.
      rounds.push(
        await Promise.all(
          CONTENDERS.map((contender) =>
            runCase("node", "fetch", {
              ...setting,
              latency: 100,
              seed,
              contender,
            })
          ),
        ),
      );
    }
    const figures = CONTENDERS.map((_, index) => {
      const of = (field) => rounds.map((round) => round[index][field]);
      return {
        share: median(of("share")),
        refused: median(of("refused")),
        failed: Math.max(...of("failed")),
      };
    });
    results.push({ title, calls: setting.count, figures });
  }
  const cell = ({ share, refused, failed }) =>
    `${share.toFixed(2)}, ${(100 * refused).toFixed(1)}%${
      failed ? `, ${failed} failed` : ""
    }`;
  printTable(
    "node: share of the best possible speed, and refusals for each call",
    [
      ["Server", ...CONTENDERS],
      ...results.map(({ title, figures }) => [title, ...figures.map(cell)]),
    ],
  );
  await Deno.writeTextFile(
    join(ROOT, "docs/images/limits.svg"),
    drawLimitsChart(results, CONTENDERS),
  );
}
