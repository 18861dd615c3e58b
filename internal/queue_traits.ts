/** What a built-in queue tells a dispatch beyond the public contract. */
export interface QueueTraits {
  /** Keys make no difference to its order. */
  readonly ignoresKeys?: boolean;
  /** Like `dequeue`, among the resuming tasks alone. */
  readonly dequeueResuming?: () => unknown;
}

/** The traits of each queue that has any. */
export const queueTraits: WeakMap<object, QueueTraits> = new WeakMap();
