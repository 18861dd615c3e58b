// Which failures are tried again, and after how long.

import { backoff } from "../internal/retry.ts";
import type { Verdict } from "./host_limits.ts";
import type { FetchCall } from "./types.ts";

const IDEMPOTENT = [
  "GET",
  "HEAD",
  "OPTIONS",
  "TRACE",
  "PUT",
  "DELETE",
  "QUERY",
];
const TRANSIENT = [408, 500, 502, 503, 504];

/** The default rule. With no `response`, the failure is an error or a timeout. */
export function isRetryable(
  { url, method, headers }: FetchCall,
  response: Response | undefined,
  { refused }: Verdict,
): boolean {
  const advice = response?.headers?.get("x-should-retry");
  if (advice === "true" || advice === "false") return advice === "true";
  // After a redirect, the server that it came from may have acted on the request.
  if (refused && !response?.redirected) return true;
  // No network is behind a `data:` URL or an unknown scheme.
  const transient = response
    ? refused || TRANSIENT.includes(response.status)
    : /^https?:$/.test(url.protocol);
  return transient &&
    (IDEMPOTENT.includes(method) || headers.has("idempotency-key"));
}

const usualBackoff = backoff();
/** A refusal that names no time may last until a window of many seconds ends. */
const patientBackoff = backoff(250, 2.5);

/** The wait before a call queues again, after its `attempt`. */
export function retryWait(
  { refused, pause, wait }: Verdict,
  attempt: number,
): number {
  const own = refused && !pause ? patientBackoff : usualBackoff;
  return Math.max(wait, own(undefined, attempt));
}
