/**
 * The queues that decide which task is next. Each works inside a `Dispatch`, or
 * alone on any objects with an integer `id` and a `key`.
 *
 * ```ts
 * import { PriorityQueue } from "@maxgo/dispatch/queues";
 *
 * const queue = new PriorityQueue<{ id: number; key: number; url: string }>();
 * queue.enqueue({ id: 1, key: 2, url: "/about" });
 * queue.enqueue({ id: 2, key: 1, url: "/" });
 * console.log(queue.dequeue()?.url); // "/"
 * ```
 *
 * @module
 */

export type { Rate } from "../internal/rate_window.ts";
export { FifoQueue } from "./fifo_queue.ts";
export type { GroupInfo } from "./group_info.ts";
export { GroupQueue, type GroupQueueOptions } from "./group_queue.ts";
export { LifoQueue } from "./lifo_queue.ts";
export type { Budget, GroupLimits } from "./limits.ts";
export { PriorityQueue } from "./priority_queue.ts";
export type { Queue, Queued } from "./queue.ts";
export type { Store } from "./store.ts";
