/**
 * A `fetch` that finds each server's limit, and keeps to it.
 *
 * ```ts no-run
 * import { limitFetch } from "@maxgo/dispatch/fetch";
 *
 * const fetch = limitFetch();
 * const urls = ["https://example.com/a", "https://example.com/b"];
 * const pages = await Promise.all(
 *   urls.map(async (url) => (await fetch(url)).text()),
 * );
 * ```
 *
 * @module
 */

export { limitFetch } from "./limit_fetch.ts";
export type * from "./types.ts";
