/**
 * Limits that hold for all isolates of a Cloudflare Worker, kept in a Durable
 * Object. Export {@linkcode LimitsObject} from the Worker, bind it, and give the
 * binding to a {@linkcode DurableObjectStore}.
 *
 * ```ts
 * export { LimitsObject } from "@maxgo/dispatch/stores/cloudflare";
 * ```
 *
 * @module
 */

export type { StoreOptions } from "../session.ts";
export {
  DurableObjectStore,
  type DurableObjectStoreOptions,
} from "./durable_object_store.ts";
export { LimitsObject } from "./limits_object.ts";
export type { DurableObjectNamespace, DurableObjectState } from "./types.ts";
