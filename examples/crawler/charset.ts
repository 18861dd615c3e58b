// Finds the encoding of a document as a browser does, and decodes it.

import {
  getBOMEncoding,
  legacyHookDecode,
  normalizeEncoding,
} from "@exodus/bytes/encoding.js";
import { Parser } from "htmlparser2";

/** A browser looks this far for a `<meta>`, and further while in the head. */
const PRESCAN_BYTES = 1024;
const IN_HEAD =
  /^(html|head|title|base|link|meta|style|script|noscript|object)$/;

/** An XML declaration, or the same thing in CSS. */
const DECLARATION = /^(?:<\?xml[^>]*?encoding\s*=\s*|@charset )["']([^"']*)/;

/** A document's text, and the encoding that it came in. */
export interface Decoded {
  text: string;
  encoding: string;
  /** Nothing names the encoding, and a browser may guess another. */
  isGuess?: boolean;
}

/** Decodes by the byte-order mark, else the header, else the document itself. */
export function decode(
  bytes: Uint8Array,
  headerCharset: string | undefined,
  format: string | undefined,
): Decoded {
  const known = getBOMEncoding(bytes) ??
    normalizeEncoding(headerCharset ?? "") ?? declaredIn(bytes, format) ??
    (format === "xml" || isUtf8(bytes) ? "utf-8" : undefined);
  const encoding = known ?? "windows-1252";
  return { text: legacyHookDecode(bytes, encoding), encoding, isGuess: !known };
}

/** Reads the charset from the value of a Content-Type. */
export function charsetIn(contentType = ""): string | undefined {
  return /charset\s*=\s*["']?([^\s"';]+)/i.exec(contentType)?.[1];
}

function declaredIn(bytes: Uint8Array, format?: string): string | undefined {
  const start = legacyHookDecode(bytes.subarray(0, PRESCAN_BYTES), "latin1");
  if (start.startsWith("<\0?\0x\0")) return "utf-16le";
  if (start.startsWith("\0<\0?\0x")) return "utf-16be";
  const encoding = (format === "html" ? metaEncoding(bytes) : null) ??
    normalizeEncoding(DECLARATION.exec(start)?.[1] ?? "");
  // Whatever it claims, a label that could be read as ASCII is not in UTF-16.
  if (encoding?.startsWith("utf-16")) return "utf-8";
  return encoding === "x-user-defined" ? "windows-1252" : encoding ?? undefined;
}

function metaEncoding(bytes: Uint8Array): string | null {
  let encoding: string | null = null;
  let inHead = true;
  const parser = new Parser({
    onopentag(name, { charset, content, "http-equiv": header }) {
      inHead &&= IN_HEAD.test(name);
      if (name !== "meta") return;
      if (!inHead && parser.startIndex >= PRESCAN_BYTES) return;
      const isType = header?.toLowerCase() === "content-type";
      const label = charset ?? (isType ? charsetIn(content) : undefined);
      encoding ??= normalizeEncoding(label ?? "");
    },
  });
  for (let at = 0; inHead && !encoding && at < bytes.length;) {
    const piece = bytes.subarray(at, at += 4 * PRESCAN_BYTES);
    parser.write(legacyHookDecode(piece, "latin1"));
  }
  return encoding;
}

function isUtf8(bytes: Uint8Array): boolean {
  try {
    // `stream` forgives a body that was cut short in the middle of a character.
    new TextDecoder("utf-8", { fatal: true }).decode(bytes, { stream: true });
    return true;
  } catch {
    return false;
  }
}
