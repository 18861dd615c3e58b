import { realpathSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import process from "node:process";
import { fileURLToPath, pathToFileURL } from "node:url";
import { parseArgs } from "node:util";
import type { Jobs } from "../mod.ts";
import { type Config, readConfig } from "./config.ts";
import { decode, parseJsonc } from "./jsonc.ts";
import { messageOf, UsageError } from "./log.ts";
import { runWorker } from "./run_worker.ts";

const USAGE = `Usage: npx @maxgo/dispatch MODULE [--config FILE]

Runs the Jobs that MODULE exports by default.

  -c, --config FILE  The queues and addresses. Default: worker.json
  -h, --help         Shows this text

A config file:

  {
    "queues": { "default": 10 },  // each queue's concurrency; the rest is optional
    "timeout": 25000,             // for running jobs, after TERM, INT or QUIT
    "lease": 30000,
    "http": { "port": 8080, "host": "127.0.0.1", "token": "..." },
    "udp": { "port": 8125, "host": "127.0.0.1" }  // no authentication
  }`;

/** How long the user's module may keep the process alive after the worker. */
const EXIT_TIMEOUT = 1000;

/** Whether a module is the program that was started. */
export function isMain(meta: { url: string; main?: boolean }): boolean {
  if (meta.main !== undefined) return meta.main;
  // Node 20 does not say.
  try {
    return realpathSync(process.argv[1]!) === fileURLToPath(meta.url);
  } catch {
    return false;
  }
}

/** Runs the command. It exits with 2 for a user's mistake, and 1 for a failure. */
export async function main(): Promise<void> {
  try {
    const { module, configPath } = readArguments(process.argv.slice(2));
    if (module === undefined) return console.log(USAGE);
    const config = await loadConfig(configPath);
    await runWorker(await loadJobs(module), config);
  } catch (error) {
    console.error(error instanceof UsageError ? error.message : error);
    process.exitCode = error instanceof UsageError ? 2 : 1;
  }
  const timer: unknown = setTimeout(() => process.exit(), EXIT_TIMEOUT);
  (timer as { unref?(): void }).unref?.();
}

/** There is no module if help was asked for. */
function readArguments(
  args: string[],
): { module: string | undefined; configPath: string } {
  try {
    const { values, positionals } = parseArgs({
      args,
      allowPositionals: true,
      options: {
        config: { type: "string", short: "c" },
        help: { type: "boolean", short: "h" },
      },
    });
    if (!values.help && positionals.length !== 1) {
      throw new Error("Name one module, which exports a Jobs by default");
    }
    return {
      module: values.help ? undefined : positionals[0],
      configPath: values.config ?? "worker.json",
    };
  } catch (error) {
    throw new UsageError(`${messageOf(error).split(". ")[0]}. See --help.`);
  }
}

async function loadConfig(path: string): Promise<Config> {
  try {
    const text = decode(await readFile(path));
    return readConfig(parseJsonc(text), process.env.DISPATCH_TOKEN);
  } catch (error) {
    const isMissing = Object(error).code === "ENOENT";
    throw new UsageError(
      `${path}: ${isMissing ? "no such config file" : messageOf(error)}`,
    );
  }
}

async function loadJobs(module: string): Promise<Jobs> {
  let path: string;
  try {
    path = realpathSync(
      module.startsWith("file:") ? fileURLToPath(module) : resolve(module),
    );
  } catch {
    throw new UsageError(`${module}: no such module`);
  }
  const { default: jobs } = await import(pathToFileURL(path).href);
  // By shape: the module may use another copy of this package.
  const methods = [jobs?.work, jobs?.enqueue, jobs?.close];
  if (methods.every((method) => typeof method === "function")) return jobs;
  throw new UsageError(`${module}: the default export must be a Jobs`);
}
