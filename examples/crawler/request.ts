// One HTTP request, and what its answer means to a crawler.

import { exponential, type Retry } from "@maxgo/dispatch";
import { decode, readHtml, resolve } from "./html.ts";

/** The name by which robots.txt can address this crawler. */
export const USER_AGENT = "dispatch-crawler/0.1";

/** No more of a body than this is read. */
const MAX_BYTES = 16 * 2 ** 20;

const REDIRECTS = [301, 302, 303, 307, 308];
const HTML = /^\s*(text\/html|application\/xhtml\+xml|$)/i;

/** An answer that is neither a page nor a redirect. */
class HttpError extends Error {
  readonly status: number;
  readonly wait: number;

  constructor(response: Response, detail = response.statusText) {
    super(`${response.status} ${detail}`.trim());
    this.status = response.status;
    this.wait = retryAfter(response);
  }
}

/** Whether a status tells of the host's state now, rather than of the URL. */
export function isPassing(status: number): boolean {
  return status >= 500 || status === 408 || status === 429;
}

const backOff = exponential({ initial: 250 });

/** Which requests are tried again, and when. */
export const RETRY: Retry = {
  times: 3,
  when: (error, attempt) =>
    error instanceof HttpError
      ? isPassing(error.status)
      : attempt === 1 || (error as Error).name !== "TimeoutError",
  delay: (error, attempt) =>
    error instanceof HttpError && error.wait || backOff(error, attempt),
};

/** Says in a few words why a request failed. */
export function explain(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  if (error instanceof HttpError) return error.message;
  if (error.name === "TimeoutError") return "Timed out";
  // A network error is a chain of causes, of which only the last is news.
  if (error.cause) return explain(error.cause);
  return error.message.split(": ").at(-1)!.replace(/ \(os error \d+\)$/, "");
}

/** Asks for a URL, and follows no redirect: that is for the crawl to decide. */
export function request(url: string, signal: AbortSignal): Promise<Response> {
  // A browser sends its own name, and would preflight a request with another.
  const headers = "document" in globalThis ? {} : { "user-agent": USER_AGENT };
  return fetch(url, { signal, headers, redirect: "manual" } as RequestInit);
}

/** How many milliseconds the host asks to be left alone. */
export function retryAfter({ ok, status, headers }: Response): number {
  if (ok) return 0;
  const value = headers.get("retry-after") ?? "";
  if (/^\d+(\.\d+)?$/.test(value)) return Number(value) * 1000;
  // A date is counted from the host's own clock, as ours may be set otherwise.
  const now = httpDate(headers.get("date") ?? "") || Date.now();
  const wait = httpDate(value) - now;
  if (wait > 0) return wait;
  return status === 429 ? 1000 : 0;
}

/** Every HTTP date is in GMT, also in the one format that does not say so. */
function httpDate(text: string): number {
  return Date.parse(/:\d\d \d{4}$/.test(text) ? `${text} GMT` : text);
}

/** What a response holds. */
export interface Content {
  redirect?: string;
  title?: string;
  links?: string[];
  text?: string;
  truncated?: boolean;
}

/** Reads a response. A body that is not HTML is dropped, unless `anyType`. */
export async function read(
  response: Response,
  anyType: boolean,
): Promise<Content> {
  const { ok, status, headers, url, body } = response;
  const type = headers.get("content-type") ?? "";
  const isHtml = HTML.test(type);
  if (ok && body && (isHtml || anyType)) {
    const bytes = await readSome(body);
    const text = decode(bytes, type);
    const html = isHtml ? readHtml(text, url, /xhtml/i.test(type)) : {};
    return { ...html, text, truncated: bytes.length > MAX_BYTES };
  }
  await body?.cancel().catch(() => {});
  // A browser does not tell a script where a redirect leads.
  if (ok || response.type === "opaqueredirect") return {};
  if (!REDIRECTS.includes(status)) throw new HttpError(response);

  // A header arrives as bytes, which are not to be encoded a second time.
  const location = headers.get("location")?.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  const redirect = location && resolve(location, url);
  if (!redirect) throw new HttpError(response, "with no valid Location");
  return { redirect };
}

/** Reads a body to its end, or to one byte past the limit. */
async function readSome(
  body: ReadableStream<Uint8Array<ArrayBuffer>>,
): Promise<Uint8Array> {
  const reader = body.getReader();
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  for (let room = MAX_BYTES + 1; room > 0;) {
    const { done, value } = await reader.read();
    if (done) break;
    chunks.push(value.subarray(0, room));
    room -= value.length;
  }
  await reader.cancel();
  return new Uint8Array(await new Blob(chunks).arrayBuffer());
}
