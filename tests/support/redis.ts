// Starts real Redis on a free loopback port. It works in Deno, Bun and Node.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { findProgram } from "./programs.ts";

const program = findProgram("redis-server");

/** Options for a `describe` that uses {@linkcode startRedis}. */
export const NEEDS_REDIS = {
  ignore: !program,
  // A client's socket closes some time after `disconnect` returns. On Bun and
  // Node the runner still fails if anything keeps the process alive.
  sanitizeOps: false,
  sanitizeResources: false,
};

/** Gives a loopback port that was free a moment ago. */
export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

async function launch(port, folder, flags) {
  const child = spawn(program, [
    ...["--bind", "127.0.0.1", "--port", `${port}`],
    ...["--dir", folder, "--save", "", ...flags],
  ], { stdio: ["ignore", "pipe", "inherit"] });
  const closed = once(child, "close");
  let log = "";
  await new Promise((resolve, reject) => {
    child.stdout.on("data", (chunk) => {
      log += chunk;
      if (log.includes("Ready to accept connections")) resolve();
    });
    closed.then(() => reject(new Error(`Redis did not start:\n${log}`)));
  });
  return { child, closed };
}

/**
 * Starts an empty Redis. A `durable` one has every write on disk before it
 * answers, and so survives `kill` and `start`. `more` are further flags. End it
 * with `await using`.
 */
export async function startRedis({ durable = false, more = [] } = {}) {
  const folder = await mkdtemp(join(tmpdir(), "dispatch-redis-"));
  const flags = durable
    ? ["--appendonly", "yes", "--appendfsync", "always", ...more]
    : more;
  let port, running;
  for (let tries = 1; !running; tries++) {
    port = await freePort();
    running = await launch(port, folder, flags).catch((error) => {
      // Another process may have taken the port meanwhile.
      if (tries === 5) throw error;
    });
  }
  async function kill() {
    running.child.kill("SIGKILL");
    await running.closed;
  }
  return {
    port,
    url: `redis://127.0.0.1:${port}`,
    kill,
    start: async () => void (running = await launch(port, folder, flags)),
    // Not child.kill: on Deno, that sends a child only its first signal.
    signal: (name) => process.kill(running.child.pid, name),
    async [Symbol.asyncDispose]() {
      await kill();
      await rm(folder, { recursive: true });
    },
  };
}
