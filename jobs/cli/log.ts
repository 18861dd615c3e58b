/** A mistake in what the user gave, which one line explains. */
export class UsageError extends Error {}

/** The message of anything thrown, on one line of bounded length. */
export function messageOf(error: unknown): string {
  let text: string;
  try {
    text = String(Object(error).message ?? error);
  } catch {
    text = "(not printable)";
  }
  // Some of it comes from the network, and must not forge a line of the log.
  return text.slice(0, 500).replace(/[\p{Cc}\u2028\u2029]+/gu, " ");
}

/** Logs a line with the time. */
export function log(line: string): void {
  console.log(`${new Date().toISOString()} ${line}`);
}
