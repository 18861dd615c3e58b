// One HTTP request, and what its answer means to a crawler.

import { type Content, readContent, type Wanted } from "./content.ts";
import type { Page } from "./page.ts";
import { resolve } from "./urls.ts";

/** The name by which robots.txt can address this crawler. */
export const USER_AGENT = "dispatch-crawler/0.1";

const REDIRECTS = [301, 302, 303, 307, 308];

/** A header that was sent twice with one value, which a browser accepts. */
const REPEATED = /^(.+?)(, \1)+$/;

/** What a browser sends when it follows a link. Some servers go by it. */
const NAVIGATION = {
  "accept": "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8",
  "sec-fetch-dest": "document",
  "sec-fetch-mode": "navigate",
};

/** An answer that is neither a page nor a redirect. */
class HttpError extends Error {
  /** The host turned the crawler away, which says nothing about the URL. */
  readonly isRefusal: boolean;

  constructor(response: Response, detail = response.statusText) {
    super(`${response.status} ${detail}`.trim());
    this.isRefusal = response.status === 429 || retryAfter(response) > 0 ||
      response.headers.get("cf-mitigated") === "challenge";
  }
}

/** Whether a status tells of the host's state now, rather than of the URL. */
export function isPassing(status: number): boolean {
  return status >= 500 || status === 408 || status === 429;
}

/** Whether a status says that the host has too many requests. */
export function isBusy(status: number): boolean {
  return status === 429 || status === 503;
}

/** A refusal gets all the retries of `limitFetch`, and a failure gets fewer. */
export function shouldRetry(
  failure: { response?: Response; error?: unknown; attempt: number },
): boolean | undefined {
  const { response, error, attempt } = failure;
  if (!response) {
    return attempt <= ((error as Error).name === "TimeoutError" ? 1 : 3);
  }
  if (isPassing(response.status) && !isBusy(response.status)) {
    return attempt <= 3;
  }
}

/** Whether a request was refused or cancelled, so that its URL may be fine. */
export function isNoVerdict(error: unknown): boolean {
  if (error instanceof HttpError) return error.isRefusal;
  return /^(Abort|Closed)Error$/.test((error as Error)?.name);
}

/** Says in a few words why a request failed. */
export function explain(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  if (error instanceof HttpError) return error.message;
  if (error.name === "TimeoutError") return "Timed out";
  // A network error is a chain of causes, of which only the last is news.
  if (error.cause) return explain(error.cause);
  return error.message.split(": ").at(-1)!.replace(/ \(os error \d+\)$/, "");
}

/** The headers with which a browser would ask for a page, but for its name. */
export function headersFor(page: Page, cookie: string): Record<string, string> {
  // A browser sends its own, and would preflight a request with others.
  if ("document" in globalThis) return {};
  const referer = page.referrer && refererFor(page.url, page.referrer.url);
  return {
    "user-agent": USER_AGENT,
    "accept-language": "en-US,en;q=0.9",
    ...(page.isAsset ? { accept: "*/*" } : NAVIGATION),
    ...(referer && { referer }),
    ...(cookie && { cookie }),
  };
}

/** Another origin learns only the origin, and `http:` nothing of `https:`. */
function refererFor(url: string, from: string): string | undefined {
  const { origin } = new URL(from);
  if (url.startsWith(`${origin}/`)) return from;
  if (url.startsWith("https:") || from.startsWith("http:")) return `${origin}/`;
}

/** How many milliseconds the host asks to be left alone. */
export function retryAfter({ status, headers }: Response): number {
  const value = status >= 400 && headers.get("retry-after") || "0";
  if (/^\d+(\.\d+)?$/.test(value)) return Number(value) * 1000;
  // A date is counted from the host's own clock, as ours may be set otherwise.
  return httpDate(value) - (httpDate(headers.get("date") ?? "") || Date.now());
}

/** Every HTTP date is in GMT, also in the one format that does not say so. */
function httpDate(text: string): number {
  return Date.parse(/:\d\d \d{4}$/.test(text) ? `${text} GMT` : text);
}

/** Reads a page or a redirect, and throws for any other answer. */
export async function read(
  response: Response,
  wanted: Wanted,
): Promise<Content> {
  const { ok, status, headers, url, body } = response;
  if (ok) return readContent(response, wanted);
  await body?.cancel().catch(() => {});
  // A browser does not tell a script where a redirect leads.
  if (response.type === "opaqueredirect") return {};
  if (!REDIRECTS.includes(status)) throw new HttpError(response);

  // A header arrives as bytes, which are not to be encoded a second time.
  const location = headers.get("location")?.replace(REPEATED, "$1").replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  const redirect = location && resolve(location, url);
  if (!redirect) throw new HttpError(response, "with no valid Location");
  return { redirect };
}
