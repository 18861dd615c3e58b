// Turns the bytes of a response into text, and HTML into links.

import { Parser } from "htmlparser2";

/** Whether such a link is valid is no business of a web crawler's. */
const OTHER_SCHEME = /^\s*(?!https?:)[a-z][a-z\d+.-]*:/i;

/**
 * Links need no tree, and keeping none stops a page of unclosed tags from
 * taking quadratic time. Only three elements have an inside that matters.
 */
class FlatParser extends Parser {
  protected override isVoidElement(name: string): boolean {
    if (name === "title") return this.isInForeignContext();
    return name !== "svg" && name !== "math";
  }
}

/** Resolves a link to the URL that a request for it would name. */
export function resolve(href: string, base?: string): string | undefined {
  const url = URL.parse(href, base);
  if (url) url.hash = url.username = url.password = "";
  return url?.href;
}

/** Finds the title and the `<a href>` targets. An invalid one stays as written. */
export function readHtml(
  html: string,
  url: string,
  xhtml: boolean,
): { title: string; links: string[] } {
  const hrefs = new Set<string>();
  let base: string | undefined;
  let title = "";
  let inTitle = false;
  new FlatParser({
    onopentag(name, { href }) {
      inTitle = name === "title" && !title;
      if (name === "base") base ??= href;
      if (name === "a" && href !== undefined) hrefs.add(href);
    },
    ontext(text) {
      if (inTitle) title += text;
    },
    onclosetag() {
      inTitle = false;
    },
  }, { recognizeSelfClosing: xhtml }).end(html);

  // The first <base> counts for the whole page, also for the links above it.
  const declared = resolve(base ?? "", url);
  const baseUrl = declared && URL.canParse(".", declared) ? declared : url;
  const links = [...hrefs].flatMap((href) =>
    resolve(href, baseUrl) ?? (OTHER_SCHEME.test(href) ? [] : href)
  );
  // A slice of a string keeps the whole page in memory, and a copy does not.
  return structuredClone({
    title: title.trim().slice(0, 200),
    links: [...new Set(links)],
  });
}

/** Decodes by the byte-order mark, else the header, else a `<meta>`. */
export function decode(bytes: Uint8Array, contentType: string): string {
  const decoder = decoderFor(byteOrderMark(bytes)) ??
    decoderFor(charsetIn(contentType)) ?? decoderFor(metaCharset(bytes));
  if (decoder) return decoder.decode(bytes);
  try {
    // `stream` forgives a body that was cut short in the middle of a character.
    return new TextDecoder("utf-8", { fatal: true })
      .decode(bytes, { stream: true });
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

function decoderFor(label: string | undefined): TextDecoder | undefined {
  try {
    return label ? new TextDecoder(label) : undefined;
  } catch {
    return undefined;
  }
}

function byteOrderMark([a, b, c]: Uint8Array): string | undefined {
  if (a === 0xef && b === 0xbb && c === 0xbf) return "utf-8";
  if (a === 0xff && b === 0xfe) return "utf-16le";
  if (a === 0xfe && b === 0xff) return "utf-16be";
}

function charsetIn(contentType = ""): string | undefined {
  return /charset\s*=\s*["']?([^\s"';]+)/i.exec(contentType)?.[1];
}

function metaCharset(bytes: Uint8Array): string | undefined {
  let label: string | undefined;
  new FlatParser({
    onopentag(name, { charset, content, "http-equiv": header }) {
      if (name !== "meta") return;
      label ??= charset;
      if (header?.toLowerCase() === "content-type") {
        label ??= charsetIn(content);
      }
    },
  }).end(new TextDecoder("windows-1252").decode(bytes.subarray(0, 1024)));
  // Whatever it claims, a tag that could be read as ASCII is not in UTF-16.
  return decoderFor(label)?.encoding.startsWith("utf-16") ? "utf-8" : label;
}
