// A polite crawler that lists broken links. See docs/crawler.md, or `--help`.

import process from "node:process";
import { Crawl } from "./crawl.ts";
import { serveDashboard } from "./dashboard.ts";
import { DEMO_LIMITS, steer } from "./demo.ts";
import { type Flags, HELP, parseFlags, POLITE, UsageError } from "./flags.ts";
import { report } from "./report.ts";
import { serveSite } from "./site.ts";
import { printable, Progress, summary } from "./terminal.ts";

const EXIT = { ok: 0, broken: 1, trouble: 2, interrupted: 130 };

async function main(
  { urls, json, monitor, ...limits }: Flags,
): Promise<number> {
  const interrupt = new AbortController();
  const stop = () => interrupt.abort("Interrupted");
  // The listener stays to the end, as npm and `deno task` repeat the signal.
  Deno.addSignalListener("SIGINT", stop);
  const log = json ? process.stderr : process.stdout;
  // Its reader has left, as `head` does.
  log.on("error", stop);

  await using site = urls.length ? undefined : serveSite();
  const crawl = new Crawl(site?.hosts.map(({ url }) => url) ?? urls, {
    ...(site ? DEMO_LIMITS : POLITE),
    ...limits,
    signal: interrupt.signal,
    onNote: (text) => progress.note(text),
  });
  using _dashboard = monitor === undefined
    ? undefined
    : serveDashboard(crawl.dispatch, monitor);

  const began = performance.now();
  const progress = new Progress(crawl, log);
  if (site) {
    progress.note("Crawling the built-in site. To crawl yours, see --help.");
    for (const { url, quirk } of site.hosts) progress.note(`  ${url} ${quirk}`);
    steer(crawl, (text) => progress.note(text));
  }
  await crawl.run().finally(() => progress.end());

  const interrupted = interrupt.signal.aborted;
  const seconds = Math.round((performance.now() - began) / 100) / 10;
  const result = { interrupted, seconds, ...report(crawl) };
  if (interrupted) {
    result.failedStarts = result.failedStarts
      .filter(({ reason }) => reason !== interrupt.signal.reason);
  }
  const { failedStarts, unchecked, broken } = result;
  for (const { url, reason } of failedStarts) {
    complain(`cannot crawl ${url}: ${reason}`);
  }
  if (json) console.log(JSON.stringify(result, null, 2));
  else if (failedStarts.length < crawl.starts.length) {
    console.log(summary(result));
  }

  if (interrupted) return EXIT.interrupted;
  if (failedStarts.length || Object.keys(unchecked).length) return EXIT.trouble;
  // The built-in site has its broken links on purpose.
  return broken.length && !site ? EXIT.broken : EXIT.ok;
}

function complain(message: string): void {
  console.error("%s", printable(`crawler: ${message}`));
}

try {
  const flags = parseFlags(Deno.args);
  if (flags.help) console.log(HELP);
  else Deno.exitCode = await main(flags);
} catch (error) {
  if (!(error instanceof UsageError)) throw error;
  complain(error.message);
  Deno.exitCode = EXIT.trouble;
}
