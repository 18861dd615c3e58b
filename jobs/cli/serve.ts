import process from "node:process";
import { Monitor } from "../../monitor/mod.ts";
import type { Jobs, JobWorker } from "../mod.ts";
import type { Config } from "./config.ts";
import { listenHttp, type Site } from "./http.ts";
import { Intake } from "./intake.ts";
import { log, messageOf } from "./log.ts";
import { listenUdp } from "./udp.ts";

/** A wrapper such as npx passes on a Ctrl-C that the process also got itself. */
const ECHO = 1000;

/** Works the queues until a signal or the broker stops the worker. */
export async function serve(jobs: Jobs, config: Config): Promise<void> {
  const { queues, lease, token } = config;
  const intake = new Intake(jobs);
  const site: Site = { intake, token, monitor: undefined };
  const http = config.http && await listenHttp(config.http, site);
  const udp = config.udp && await listenUdp(config.udp, intake);
  const worker = jobs.work(queues, { lease });
  const closing = watch(worker);
  if (http) site.monitor = new Monitor(worker.dispatches, { token });
  obeySignals(worker, config.timeout);

  if (http) {
    log(`Monitor on http://${http.address}/${token ? "" : " (read-only)"}`);
  }
  if (udp) log(`Taking jobs on udp://${udp.address} (no authentication)`);
  const limits = Object.entries(queues).map(([name, n]) => `${name} (${n})`);
  log(`Working ${limits.join(", ")} as process ${process.pid}`);

  // A worker in memory holds nothing open, and signal handlers do not count.
  const keepAlive = setInterval(() => {}, 2 ** 30);
  await closing;
  intake.close();
  udp?.close();
  await worker.close();
  await jobs.close();
  http?.close();
  site.monitor?.[Symbol.dispose]();
  clearInterval(keepAlive);
  log("Stopped");
}

/** Logs the failed attempts, and resolves once the worker begins to close. */
function watch(worker: JobWorker): Promise<void> {
  return new Promise((resolve) => {
    for (const [queue, dispatch] of Object.entries(worker.dispatches)) {
      dispatch.on("failed", ({ name, error }) => {
        const job = JSON.stringify(name);
        log(`An attempt at ${job} on ${queue} failed: ${messageOf(error)}`);
      });
      dispatch.on("changed", () => dispatch.closed && resolve());
    }
  });
}

function obeySignals(worker: JobWorker, timeout: number): void {
  let firstAt: number | undefined;
  const stop = (signal: string) => {
    const isRepeat = firstAt !== undefined;
    firstAt ??= Date.now();
    if (isRepeat && Date.now() - firstAt < ECHO) return;
    const limit = isRepeat ? 0 : timeout;
    log(`${signal}: stopping, with ${limit} ms for the running jobs`);
    // A failure reaches `serve` through its own call.
    worker.close({ timeout: limit }).catch(() => {});
  };
  const isWindows = process.platform === "win32";
  const stops = isWindows ? ["SIGINT"] : ["SIGTERM", "SIGINT", "SIGQUIT"];
  for (const signal of stops) process.on(signal, () => stop(signal));
  if (isWindows) return;
  process.on("SIGTSTP", () => {
    worker.quiet();
    log("SIGTSTP: taking no more jobs");
  });
}
