// The body of a message, and Cloudflare's limits for one.

import { isName } from "../names_and_ids.ts";

/** 128,000 bytes, less what Cloudflare adds to a message. */
export const MAX_MESSAGE_BYTES = 127_900;

/** The longest delay of a message or a retry, in seconds. */
export const MAX_DELAY = 86_400;

/** A job as a message. Other producers may leave out all but `job`. */
export interface Body {
  id: string;
  job: string;
  args: unknown[];
  queue: string;
  /** The `retry` of `enqueue`, if that was given. */
  retry?: number | undefined;
}

/** Whole seconds, rounded up so that no job starts early. */
export function toSeconds(ms: number): number {
  return Math.max(0, Math.ceil(ms / 1000));
}

/** Reads a job, or returns nothing if the body is none. */
export function readBody(
  body: unknown,
  defaults: { id: string; queue: string },
): Body | undefined {
  const { id, job, args = [], queue, retry } = Object(body);
  if (!isName(job) || !Array.isArray(args)) return undefined;
  return {
    id: isName(id) ? id : defaults.id,
    job,
    args,
    queue: isName(queue) ? queue : defaults.queue,
    retry: Number.isInteger(retry) && retry >= 0 ? retry : undefined,
  };
}
