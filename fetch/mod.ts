/**
 * A `fetch` that finds each server's limit, and keeps to it.
 *
 * ```ts
 * import { limitFetch } from "@maxgo/dispatch/fetch";
 *
 * const fetch = limitFetch();
 * const urls = ["data:,one", "data:,two"];
 * const pages = await Promise.all(
 *   urls.map(async (url) => (await fetch(url)).text()),
 * );
 * ```
 *
 * @module
 */

export { limitFetch } from "./limit_fetch.ts";
export type * from "./types.ts";
