import { refuse } from "../internal/check.ts";

/** The queue of a job that names none. */
export const DEFAULT_QUEUE = "default";

/** Whether it can name a job or a queue. Half a surrogate pair has no UTF-8. */
export function isName(value: unknown): value is string {
  return typeof value === "string" && value !== "" && !/\p{Cs}/u.test(value);
}

/** Accepts the name of a job or a queue. */
export function checkName(name: string, value: string): string {
  return isName(value) ? value : refuse(name, "a non-empty string", value);
}

let digits = "";

/** Returns 24 random hex digits, the form of Sidekiq's ids. */
export function newId(): string {
  // One call for randomness costs about as much as the rest of an enqueue.
  if (!digits) {
    for (const byte of randomBytes(12 * 32)) {
      digits += byte.toString(16).padStart(2, "0");
    }
  }
  const id = digits.slice(0, 24);
  digits = digits.slice(24);
  return id;
}

/** Some test environments have no `crypto`. An id must be unique, not secret. */
function randomBytes(length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  return globalThis.crypto?.getRandomValues?.(bytes) ??
    bytes.map(() => Math.random() * 256);
}
