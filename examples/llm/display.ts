// What the example prints: live progress on a terminal, and a table at the end.

import type { Status } from "./batch.ts";
import { type MockApi, QUOTA } from "./mock_api.ts";

/** One way to send the batch, against an API of its own. */
export interface Trial {
  name: string;
  api: MockApi;
  /** One for each process. */
  statuses: Status[];
  seconds?: number;
}

const BAR_WIDTH = 24;

function bar(label: string, part: number, whole: number): string {
  const full = Math.round(BAR_WIDTH * part / (whole || 1));
  const line = "━".repeat(full) + "·".repeat(BAR_WIDTH - full);
  return `  ${label.padEnd(10)}${line} ${`${part}/${whole}`.padStart(11)}`;
}

function frameOf({ name, api, statuses }: Trial): string[] {
  return [
    name,
    ...statuses.flatMap(({ done, calls, running, waitingFor }, index) =>
      bar(statuses.length > 1 ? `process ${index + 1}` : "calls", done, calls) +
      `  ${running} running${waitingFor ? `, waits for ${waitingFor}` : ""}`
    ),
    `${bar("tokens", api.recentTokens, QUOTA.tokens)}  ${api.refused} refused`,
    "",
  ];
}

/** Redraws the progress until it is disposed. It is silent in a pipe or a file. */
export function showProgress(trials: Trial[]): Disposable {
  let height = 0;
  function draw(lines: string[]): void {
    if (!Deno.stdout.isTerminal()) return;
    const erase = height ? `\x1b[${height}A\x1b[J` : "";
    // A line that wrapped could not be erased.
    const width = Deno.consoleSize().columns || 80;
    const text = lines.map((line) => `${line.slice(0, width)}\n`).join("");
    Deno.stdout.writeSync(new TextEncoder().encode(erase + text));
    height = lines.length;
  }
  const timer = setInterval(() => draw(trials.flatMap(frameOf)), 100);
  return {
    [Symbol.dispose]() {
      clearInterval(timer);
      draw([]);
    },
  };
}

const percent = (share: number) =>
  Number.isNaN(share) ? "-" : `${(100 * share).toFixed(1)}%`;

const ROWS: Record<string, (trial: Trial) => string> = {
  "": ({ name }) => name,
  "Calls answered": ({ statuses }) =>
    statuses.map(({ done }) => done).join(" + "),
  "Refused with 429": ({ api: { refused, accepted } }) =>
    `${refused} (${percent(refused / (refused + accepted))})`,
  "Token quota used": ({ api }) => percent(api.shareUsed),
  "Urgent call": ({ statuses: [first] }) =>
    `${first?.urgent?.ms} ms, passed ${first?.urgent?.passed}`,
  "Time": ({ seconds }) => `${seconds?.toFixed(1)} s`,
};

/** Prints a column of results for each trial. */
export function printResults(trials: Trial[]): void {
  for (const [title, cell] of Object.entries(ROWS)) {
    const cells = trials.map((trial) => cell(trial).padEnd(28));
    console.log(`${title.padEnd(19)}${cells.join("")}`.trimEnd());
  }
}
