/**
 * Limits that several queues share. This entry point has the store for one
 * process. `./stores/redis` and `./stores/cloudflare` have those for many.
 *
 * ```ts
 * import { GroupQueue } from "@maxgo/dispatch";
 * import { MemoryStore } from "@maxgo/dispatch/stores";
 *
 * const store = new MemoryStore();
 * const queue = new GroupQueue({ rate: { limit: 10, interval: 1000 }, store });
 * ```
 *
 * @module
 */

export type { Store } from "../queues/store.ts";
export { MemoryStore } from "./memory_store.ts";
export type { StoreOptions } from "./session.ts";
