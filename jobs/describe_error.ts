import { isName } from "./names_and_ids.ts";

/** A thrown value, as text that any JSON reader takes. */
export interface Failure {
  readonly kind: string;
  readonly message: string;
  readonly backtrace: string[];
}

/** Cuts a text to a length, and leaves no half of a surrogate pair in it. */
export function clip(text: unknown, length = 10_000): string {
  return String(text).slice(0, length).replace(/\p{Cs}/gu, "\uFFFD");
}

/** Describes any thrown value. */
export function describeError(error: unknown): Failure {
  try {
    const { name, message, stack } = Object(error);
    const isBare = typeof error === "object" && message === undefined;
    return {
      kind: isName(name) ? clip(name) : "Error",
      message: clip(isBare ? JSON.stringify(error) : message ?? error),
      backtrace: clip(stack ?? "").split("\n")
        .flatMap((line) => line.match(/^\s+at (.*)/)?.[1] ?? []),
    };
  } catch {
    return { kind: "Error", message: "(not printable)", backtrace: [] };
  }
}
