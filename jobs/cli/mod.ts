/**
 * The worker command. It runs the `Jobs` that a module exports by default,
 * on the queues that a config file names.
 *
 * ```sh
 * npx @maxgo/dispatch ./jobs.js --config worker.json
 * ```
 *
 * ```jsonc
 * { "queues": { "default": 10, "mail": 2 }, "http": { "port": 8080 } }
 * ```
 *
 * It exports nothing, and importing it starts nothing.
 *
 * @module
 */

import { isMain, main } from "./main.ts";

if (isMain(import.meta)) main();
