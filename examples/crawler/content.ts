// What a successful response holds: its bytes, their format, and its links.

import { charsetIn, decode } from "./charset.ts";
import { type Html, readHtml } from "./html.ts";
import { cssHrefs, refreshHref, resolveAll } from "./urls.ts";

/** No more of a body than this is read, before or after decompression. */
const MAX_BYTES = 16 * 2 ** 20;

/** The types that can hold links. With no type, the bytes decide. */
const FORMATS = new Map(Object.entries({
  "": "html",
  "unknown/unknown": "html",
  "application/unknown": "html",
  "text/html": "html",
  "application/xhtml+xml": "xml",
  "image/svg+xml": "xml",
  "application/xml": "xml",
  "text/xml": "xml",
  "text/css": "css",
}));

/** A browser shows no links in other XML, such as a feed or a sitemap. */
const SHOWN_XML =
  /xmlns\s*=\s*["']http:\/\/www\.w3\.org\/(1999\/xhtml|2000\/svg)/;
const WHOLE_PAGE = /^\s*<(!doctype html|html)/i;
// deno-lint-ignore no-control-regex
const BINARY = /^[^]{0,1024}?[\x00-\x08\x0e-\x1a\x1c-\x1f]/;

/** A browser has none, and has decompressed everything by itself. */
const zlib = globalThis.process?.getBuiltinModule("node:zlib");

/** What a response holds. */
export interface Content extends Partial<Html> {
  redirect?: string;
  text?: string;
  /** It is a whole HTML page, which is of no use as an image or a script. */
  isPage?: boolean;
  /** Its links that are not ASCII may have been misread. */
  charsetIsGuess?: boolean | undefined;
  /** Why it may hold links that were not found. */
  unreadable?: string | undefined;
}

/** What to read beyond documents. Any other body is dropped. */
export interface Wanted {
  css: boolean;
  text: boolean;
  /** For how many milliseconds a body may keep arriving. */
  time: number;
}

/** Reads a response whose status is 2xx. */
export async function readContent(
  response: Response,
  wanted: Wanted,
): Promise<Content> {
  const content = await readBody(response, wanted);
  const href = refreshHref(response.headers.get("refresh"));
  if (href === undefined) return content;
  const [refresh] = resolveAll([href], response.url);
  const links = new Set([refresh ?? [], content.links ?? []].flat());
  return { ...content, refresh, links: [...links] };
}

async function readBody(
  { headers, url, body }: Response,
  wanted: Wanted,
): Promise<Content> {
  const { type, charset } = contentType(headers);
  const isDownload = /^attachment/i.test(headers.get("content-disposition")!);
  let format = FORMATS.get(type);
  if (format === "css" ? !wanted.css : isDownload) format = undefined;
  if (!body || !format && !wanted.text) {
    await body?.cancel().catch(() => {});
    return {};
  }

  const { sent, unreadable } = await readSome(body, wanted.time);
  const coding = headers.get("content-encoding")?.toLowerCase() ?? "";
  const bytes = decompress(sent, coding);
  if (!bytes) return { unreadable: `Cannot decompress ${coding}` };
  const decoded = decode(bytes, charset, format);
  const { text, encoding, isGuess: charsetIsGuess } = decoded;
  const isBinary = BINARY.test(text) || encoding === "replacement";
  if (format === "css") {
    return { text, assets: resolveAll(cssHrefs(text), url), unreadable };
  }
  const isOther = /\/xml$/.test(type)
    ? !SHOWN_XML.test(text)
    : !format || isBinary && !/html|svg/.test(type);
  if (isOther) return { text };

  const html = readHtml(decoded, url, format === "xml");
  const isPage = WHOLE_PAGE.test(text);
  const content = { ...html, text, isPage, charsetIsGuess, unreadable };
  if (html.links.length || headers.has("refresh")) return content;
  if (isBinary) content.unreadable ??= "Not readable as text";
  if (html.needsScript) content.unreadable ??= "Empty without JavaScript";
  return content;
}

/** Of several types the last valid one counts, as the Fetch standard says. */
function contentType(headers: Headers): { type: string; charset?: string } {
  let last: { type: string; charset?: string } = { type: "" };
  const values = headers.get("content-type")?.match(/("[^"]*"|[^,])+/g);
  for (const value of values ?? []) {
    const type = /^\s*([\w.+-]+\/[\w.+-]+)/.exec(value)?.[1].toLowerCase();
    if (!type) continue;
    const charset = charsetIn(value);
    if (charset) last = { type, charset };
    else if (type !== last.type) last = { type };
  }
  return last;
}

/** Undoes the codings that `fetch` has left. It returns nothing if it cannot. */
function decompress(bytes: Uint8Array, coding: string): Uint8Array | undefined {
  // Deno undoes these two, and only when they stand alone.
  if (!zlib || !bytes.length || /^(gzip|br)$/.test(coding)) return bytes;
  const limit = { maxOutputLength: MAX_BYTES };
  try {
    return coding.split(/\s*,\s*/).reduceRight((bytes, name) => {
      if (/^(x-)?gzip$/.test(name)) return zlib.gunzipSync(bytes, limit);
      if (name === "br") return zlib.brotliDecompressSync(bytes, limit);
      if (name === "zstd") return zlib.zstdDecompressSync(bytes, limit);
      // A browser ignores a name that it does not know, such as "utf-8".
      if (name !== "deflate") return bytes;
      // Some servers leave out the header of zlib, and browsers allow that.
      const hasHeader = (bytes[0] & 15) === 8;
      return zlib[hasHeader ? "inflateSync" : "inflateRawSync"](bytes, limit);
    }, bytes);
  } catch {
    return undefined;
  }
}

/** Reads a body to its end, or says why it has read only a part. */
async function readSome(
  body: ReadableStream<Uint8Array<ArrayBuffer>>,
  time: number,
): Promise<{ sent: Uint8Array; unreadable: string | undefined }> {
  const reader = body.getReader();
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  const end = performance.now() + time;
  let unreadable: string | undefined;
  for (let room = MAX_BYTES; !unreadable;) {
    const { done, value } = await reader.read();
    if (done) break;
    chunks.push(value.subarray(0, room));
    if ((room -= value.length) < 0) unreadable = "Larger than 16 MiB";
    else if (performance.now() > end) unreadable = "Never stops loading";
  }
  await reader.cancel();
  const sent = new Uint8Array(await new Blob(chunks).arrayBuffer());
  return { sent, unreadable };
}
