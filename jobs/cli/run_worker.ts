import process from "node:process";
import { Monitor } from "../../monitor/mod.ts";
import type { Jobs, JobWorker } from "../mod.ts";
import type { Config } from "./config.ts";
import { type HttpContext, listenHttp } from "./http_server.ts";
import { MessageIntake } from "./message_intake.ts";
import { log, messageOf } from "./log.ts";
import { listenUdp } from "./udp_server.ts";

/** A wrapper such as npx passes on a Ctrl-C that the process also got itself. */
const DUPLICATE_SIGNAL_WINDOW = 1000;

/** Works the queues until a signal or the broker stops the worker. */
export async function runWorker(jobs: Jobs, config: Config): Promise<void> {
  const { queues, lease, token } = config;
  const intake = new MessageIntake(jobs);
  const context: HttpContext = { jobs, intake, token, monitor: undefined };
  const http = config.http && await listenHttp(config.http, context);
  const udp = config.udp && await listenUdp(config.udp, intake);
  const worker = jobs.work(queues, { lease });
  const closing = logFailuresUntilClosing(worker);
  if (http) context.monitor = new Monitor(worker.dispatches, { token });
  handleSignals(worker, config.timeout);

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
  context.monitor?.[Symbol.dispose]();
  clearInterval(keepAlive);
  log("Stopped");
}

/** Logs the failed attempts, and resolves once the worker begins to close. */
function logFailuresUntilClosing(worker: JobWorker): Promise<void> {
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

function handleSignals(worker: JobWorker, timeout: number): void {
  let firstAt: number | undefined;
  const stop = (signal: string) => {
    const isRepeat = firstAt !== undefined;
    firstAt ??= Date.now();
    if (isRepeat && Date.now() - firstAt < DUPLICATE_SIGNAL_WINDOW) return;
    const limit = isRepeat ? 0 : timeout;
    log(`${signal}: stopping, with ${limit} ms for the running jobs`);
    // A failure reaches `runWorker` through its own call.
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
