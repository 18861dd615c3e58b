// Finds the ways out of an HTML, XHTML or SVG document, and what it loads.

import { Parser } from "htmlparser2";
import type { Decoded } from "./charset.ts";
import {
  cssHrefs,
  formField,
  refreshHref,
  resolve,
  resolveAll,
  srcsetHrefs,
} from "./urls.ts";

type Attributes = Record<string, string | undefined>;

/** For each element that leads to another document, the attribute that does. */
const LINKS = new Map(Object.entries({
  a: "href",
  area: "href",
  frame: "src",
  iframe: "src",
  embed: "src",
  object: "data",
}));

const LOADS_SRC = /^(img|script|video|audio|source|track)$/;
const LOADS_HREF = /^(image|use|script)$/;
const LOADED_REL =
  /(^|\s)(stylesheet|icon|apple-touch-icon|manifest|modulepreload)(\s|$)/i;
const SCRIPT_TYPE = /^$|^module$|(java|ecma)script/i;

/** The elements whose text a visitor does not see. */
const UNSEEN = /^(title|style|script|noscript)$/;

/**
 * Links need no tree, and keeping none stops a page of unclosed tags from
 * taking quadratic time. Only a few elements have an inside that matters.
 */
class FlatParser extends Parser {
  protected override isVoidElement(name: string): boolean {
    if (name === "title") return this.isInForeignContext();
    return !UNSEEN.test(name) && !/^(svg|math|template|form)$/.test(name);
  }
}

/** What a document holds. All its URLs are resolved. */
export interface Html {
  title: string;
  links: string[];
  assets: string[];
  /** Where its `<meta>` refresh leads. That is one of the links too. */
  refresh: string | undefined;
  /** It has a script, and shows nothing until that has run. */
  needsScript: boolean;
}

/** Reads the document at `url`. */
export function readHtml(
  { text, encoding }: Decoded,
  url: string,
  xml: boolean,
): Html {
  const links: string[] = [];
  const assets: string[][] = [];
  const refreshes: string[] = [];
  const inlineFrames: string[] = [];
  const texts = { title: "", style: "" };
  let base: string | undefined;
  let form: [name: string, attributes: Attributes][] | undefined;
  let unseen = "";
  let templates = 0;
  let hasScript = false;
  let hasContent = false;

  new FlatParser({
    onopentag(name, attributes: Attributes) {
      if (xml) name = name.slice(name.indexOf(":") + 1);
      // A template is inert, unless it is a shadow root.
      if (name === "template" && (templates || !attributes.shadowrootmode)) {
        templates++;
      }
      if (templates) return;
      const { href, srcdoc, content = "", type = "" } = attributes;
      if (UNSEEN.test(name)) unseen = name;
      if (name === "title" && texts.title) unseen = "another title";
      if (name === "base") base ??= href;
      if (name === "form") form = [];
      if (/^(form|input|button|select|textarea)$/.test(name)) {
        form?.push([name, attributes]);
      }
      hasScript ||= name === "script" && SCRIPT_TYPE.test(type);
      hasContent ||= !unseen && /^(img|svg|video|audio|input)$/.test(name);
      assets.push(assetHrefs(name, attributes));

      if (name === "iframe" && srcdoc !== undefined) inlineFrames.push(srcdoc);
      else if (LINKS.has(name)) {
        const link = attributes[LINKS.get(name)!] ?? attributes["xlink:href"];
        if (link !== undefined) links.push(link);
      } else if (name === "meta") {
        if (attributes["http-equiv"]?.toLowerCase() !== "refresh") return;
        const refresh = refreshHref(content);
        if (refresh !== undefined) refreshes.push(refresh);
      }
    },
    ontext(text) {
      if (templates) return;
      if (unseen === "title" || unseen === "style") texts[unseen] += text;
      hasContent ||= !unseen && /\S/.test(text);
    },
    onclosetag(name) {
      if (templates) templates -= Number(name === "template");
      else if (UNSEEN.test(name)) unseen = "";
      else if (name === "form" && form) {
        for (const href of buttonHrefs(form, encoding)) links.push(href);
        form = undefined;
      }
    },
  }, { recognizeSelfClosing: xml, recognizeCDATA: xml }).end(text);

  // The first <base> counts for the whole page, also for the links above it.
  const declared = resolve(base ?? "", url);
  const baseUrl = declared && URL.canParse(".", declared) ? declared : url;
  const frames = inlineFrames
    .map((text) => readHtml({ text, encoding: "utf-8" }, baseUrl, false));
  const withFrames = (kind: "links" | "assets", hrefs: string[]) => [
    ...new Set(
      resolveAll(hrefs, baseUrl, encoding)
        .concat(frames.flatMap((frame) => frame[kind])),
    ),
  ];
  const forwards = refreshes.map((href) => href || url);
  // A slice of a string keeps the whole page in memory, and a copy does not.
  return structuredClone({
    title: texts.title.trim().slice(0, 200),
    links: withFrames("links", [...forwards, ...links]),
    assets: withFrames("assets", [...assets.flat(), ...cssHrefs(texts.style)]),
    refresh: resolveAll(forwards, baseUrl, encoding)[0],
    needsScript: hasScript && !hasContent,
  });
}

/** The images, scripts, styles and media that an element loads. */
function assetHrefs(name: string, attributes: Attributes): string[] {
  const { src, srcset, poster, background, style, rel = "", type } = attributes;
  const href = attributes.href ?? attributes["xlink:href"];
  if (name === "script" && !SCRIPT_TYPE.test(type ?? "")) return [];
  return [
    (LOADS_SRC.test(name) || name === "input" && type === "image") && src,
    (LOADS_HREF.test(name) || name === "link" && LOADED_REL.test(rel)) && href,
    name === "video" && poster,
    /^(body|table|td|th)$/.test(name) && background,
    ...(srcset && LOADS_SRC.test(name) ? srcsetHrefs(srcset) : []),
    ...(style ? cssHrefs(style) : []),
  ].filter((href): href is string => Boolean(href));
}

/** A GET form with nothing to fill in is a link that looks like a button. */
function buttonHrefs(
  [[, form], ...controls]: [name: string, attributes: Attributes][],
  encoding: string,
): string[] {
  const fields: { text: string; button: Attributes | undefined }[] = [];
  for (const [tag, control] of controls) {
    const { name, value = "", type = tag === "button" ? "submit" : "" } =
      control;
    if ("disabled" in control || /^(button|reset)$/i.test(type)) continue;
    if (!/^(hidden|submit)$/i.test(type)) return [];
    const text = name ? formField([name, value], encoding) : "";
    fields.push({ text, button: /submit/i.test(type) ? control : undefined });
  }
  return fields.flatMap(({ button }) => {
    if (!button) return [];
    const { formaction = form.action, formmethod = form.method } = button;
    if (!formaction || /^(post|dialog)$/i.test(formmethod ?? "")) return [];
    const query = fields
      .filter((field) => field.text && (field.button ?? button) === button)
      .map(({ text }) => text).join("&");
    return `${formaction.split(/[?#]/)[0]}?${query}`;
  });
}
