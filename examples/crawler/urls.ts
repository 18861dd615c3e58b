// The URLs in attributes, headers and CSS, read as a browser reads them.

import "@exodus/bytes/encoding.js";
import { percentEncodeAfterEncoding } from "@exodus/bytes/whatwg.js";

/** Whether such a link is valid is no business of a web crawler's. */
const OTHER_SCHEME = /^\s*(?!https?:)[a-z][a-z\d+.-]*:/i;

/** What the URL standard escapes in a query, and in a field of a form. */
const QUERY_ESCAPES = ` "#'<>`;
const FORM_ESCAPES = " !\"#$%&'()+,/:;<=>?@[\\]^`{|}~";

const REFRESH =
  /^\s*[\d.]+(?:$|(?=[\s;,])\s*[;,]?\s*(?:url\s*=\s*)?(?:'([^']*)|"([^"]*)|(.*)))/is;

/** Comments and other strings are matched too, so that no URL is seen in them. */
const CSS_TOKEN = new RegExp(
  [
    /\/\*.*?(?:\*\/|$)/,
    /(@import\s*|\b(?:url|image-set)\(\s*)?(?:"((?:[^\\"\n]+|\\.)*)"?|'((?:[^\\'\n]+|\\.)*)'?)/,
    /\burl\(\s*((?:[^\\\s"'()]+|\\[\da-f]{1,6}\s|\\.)*)/,
  ].map(({ source }) => source).join("|"),
  "gis",
);

/** Resolves a link to the URL that a request for it would name. */
export function resolve(href: string, base?: string): string | undefined {
  const url = URL.parse(href, base);
  if (url) url.hash = url.username = url.password = "";
  return url?.href;
}

/** Resolves the links of a document. An invalid one stays as written. */
export function resolveAll(
  hrefs: Iterable<string>,
  base: string,
  encoding = "utf-8",
): string[] {
  const urls = [...new Set(hrefs)].flatMap((href) =>
    resolve(encodeQuery(href, encoding), base) ??
      (OTHER_SCHEME.test(href) ? [] : href)
  );
  return [...new Set(urls)];
}

/** A path is always sent as UTF-8, but a query in its document's encoding. */
function encodeQuery(href: string, encoding: string): string {
  if (encoding.startsWith("utf-")) return href;
  return href.replace(/[\t\n\r]|(?<! ) +$/g, "").replace(
    /^([^?#]*\?)([^#]*)/,
    (_, path, query) =>
      path + percentEncodeAfterEncoding(encoding, query, QUERY_ESCAPES),
  );
}

/** One field of a form, as it stands in the query. */
export function formField(pair: string[], encoding: string): string {
  if (encoding.startsWith("utf-")) encoding = "utf-8";
  return pair
    .map((text) =>
      percentEncodeAfterEncoding(encoding, text, FORM_ESCAPES, true)
    )
    .join("=");
}

/** Where a `Refresh` header or `<meta>` leads: `""` is the page itself. */
export function refreshHref(value: string | null): string | undefined {
  return REFRESH.exec(value ?? "")?.slice(1).join("");
}

/** The URLs of a `srcset`. They may hold commas, except at their end. */
export function srcsetHrefs(srcset: string): string[] {
  return [...srcset.matchAll(/([^\s,](?:\S*[^\s,])?)(?:\s[^,]*)?/g)]
    .map(([, href]) => href);
}

/** The URLs of the images, fonts and imports that some CSS names. */
export function cssHrefs(css: string): string[] {
  return [...css.matchAll(CSS_TOKEN)]
    .map(([, opener, double, single, bare]) =>
      (opener ? double ?? single : bare ?? "").replace(
        /\\(?:([\da-f]{1,6})\s?|\n|(.))/gi,
        (_, hex, character = "") =>
          hex
            ? String.fromCodePoint(Math.min(parseInt(hex, 16), 0x10ffff))
            : character,
      )
    )
    .filter((href) => href && !href.startsWith("#"));
}
