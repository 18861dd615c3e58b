// Runs the worker command, and other programs that go on until they are ended.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import process from "node:process";
import { until } from "../../portable/jobs/support.ts";
import { ROOT, RUNTIMES } from "../../support/commands.ts";

export const CLI = join(ROOT, "jobs/cli/mod.ts");

/** The path of a file in `fixtures`. */
export const fixture = (name) => join(ROOT, "tests/system/jobs/fixtures", name);

/** Starts a program. `await using` kills it, if it still runs. */
export function start([program, ...args], env = {}) {
  const child = spawn(program, args, {
    cwd: ROOT,
    env: { ...process.env, NO_COLOR: "1", ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const running = {
    output: "",
    /** A wrapper such as npx has another pid than the program in it. */
    pid: child.pid,
    ended: false,
    exit: once(child, "close").then(([code, signal]) => {
      running.ended = true;
      return code ?? signal;
    }),
    signal: (name) => process.kill(running.pid, name),
    /** Waits until the output matches, and gives the match. */
    printed: (pattern) =>
      until(() => {
        const match = running.output.match(pattern);
        if (match || !running.ended) return match;
        throw new Error(`It ended without ${pattern}:\n${running.output}`);
      }, 60_000),
    async [Symbol.asyncDispose]() {
      if (child.exitCode === null && child.signalCode === null) {
        running.signal("SIGKILL");
      }
      await running.exit;
    },
  };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => running.output += chunk);
  }
  return running;
}

/** Starts the worker command on a module, with `config` saved in `folder`. */
export function startWorker(folder, config, options = {}) {
  const {
    command = [...RUNTIMES.deno, CLI],
    module = fixture("jobs.ts"),
    env,
  } = options;
  const path = join(folder.path, `${crypto.randomUUID()}.json`);
  Deno.writeTextFileSync(path, JSON.stringify(config));
  const worker = start([...command, module, "--config", path], env);
  return Object.assign(worker, {
    async ready() {
      worker.pid = Number((await worker.printed(/as process (\d+)/))[1]);
      worker.url = worker.output.match(/(http:\S+)\//)?.[1];
      worker.udpPort = Number(worker.output.match(/udp:\S+:(\d+)/)?.[1]);
    },
  });
}
