import { assertEquals } from "@std/assert";
import { deadline } from "@std/async";
import { describe, it } from "@std/testing/bdd";
import zlib from "node:zlib";
import { launchChromium, NEEDS_CHROMIUM } from "../../support/chromium.ts";
import { ASSETS, latin1, LINKS } from "./documents.ts";
import { crawl, links, reasons, redirect, serve, typed } from "./support.ts";

const document = (body, headers) => () =>
  new Response(body, { headers: { "content-type": "text/html", ...headers } });

/** Crawls a start page, and gives the other paths that were requested. */
async function followed(body, headers, options) {
  await using site = serve({ "/": document(body, headers), "*": links() });
  const report = await crawl(site, { maxGo: 1, ...options });
  assertEquals([report.unchecked, report.failedStarts], [{}, []]);
  return site.paths.slice(1);
}

describe("Crawl and documents:", () => {
  const CASES = {
    ...LINKS,
    "falls back on UTF-8": [
      ["/caf%C3%A9"],
      "<a href=café>",
      { "content-type": "text/html; charset=nonsense" },
    ],
    "follows what a browser without JavaScript does": [
      ["/a"],
      `<noscript><meta http-equiv=refresh content="0;a"></noscript>`,
    ],
    "sends no form that is a POST, or that has something to fill in": [
      [],
      `<form action=a method=POST><button></button></form><form><button></form>
      <form action=b><input name=q><button></button></form>
      <form action=c><select></select><button></button></form>
      <form action=d><button type=button></button></form>`,
    ],
    "looks for no links in a download": [
      [],
      "<a href=a>",
      { "content-disposition": "Attachment; filename=a.html" },
    ],
    "takes binary data with no type for a file": [
      [],
      latin1("\x89PNG\r\n\x1a\n\0"),
      { "content-type": "" },
    ],
    "copes with half a million unclosed tags": [
      ["/a"],
      "<b>".repeat(500_000) + "<a href=/a>",
    ],
    "finds a link at the end of 10 MB": [
      ["/a"],
      `${"x".repeat(1e7)}<a href=a>`,
    ],
  };
  for (const [name, [paths, body, headers]] of Object.entries(CASES)) {
    it(name, async () => assertEquals(await followed(body, headers), paths));
  }

  const UNREADABLE = [
    ["Cannot decompress deflate", "<a href=a>", "deflate"],
    ["Cannot decompress x-gzip", zlib.gzipSync(new Uint8Array(17e6)), "x-gzip"],
    ["Not readable as text", zlib.gzipSync("<a href=a>")],
    ["Not readable as text", latin1("\x1f\x9d\x90<\xc2"), "compress"],
    ["Not readable as text", latin1("<\0a\0 \0h\0r\0e\0f\0=\0a\0>\0")],
    ["Not readable as text", "<meta charset=iso-2022-kr><a href=a>"],
    [
      "Empty without JavaScript",
      "<title>x</title><script>location='a'</script>",
    ],
    [
      "Empty without JavaScript",
      "<noscript>Turn it on</noscript><div></div><script type=module src=a>",
    ],
  ];
  for (const [index, [reason, body, coding]] of UNREADABLE.entries()) {
    it(`leaves a page unchecked, and names it: ${reason} (${index})`, async () => {
      await using site = serve({
        "/": links("/page"),
        "/page": document(body, coding && { "content-encoding": coding }),
      });
      const { unchecked, broken, notes } = await crawl(site);
      assertEquals([unchecked, broken], [{ [reason]: 1 }, []]);
      assertEquals(notes, [`${site.url}page is unchecked: ${reason}`]);
    });
  }

  it("calls no link broken that a browser may read in another charset", async () => {
    await using site = serve({
      "/": document(latin1("<a href=\x82\xa0><a href=dead>")),
    });
    const report = await crawl(site);
    assertEquals(report.unchecked, { [`${site.url} names no charset`]: 1 });
    assertEquals(reasons(report, site), { "/dead": "404 Not Found" });
  });

  it("cannot start from a page that only forwards to another origin", async () => {
    await using other = serve();
    await using site = serve({
      "/": document("", { refresh: `0;${other.url}` }),
    });
    const { failedStarts: [{ reason }] } = await crawl(site);
    assertEquals([reason, other.log], [
      `it forwards to ${other.url}, outside the given origins`,
      [],
    ]);
  });
});

describe("Crawl and assets:", () => {
  for (const [name, [paths, body]] of Object.entries(ASSETS)) {
    it(`${name}, only if asked`, async () => {
      assertEquals((await followed(body, {}, { assets: true })).sort(), paths);
      assertEquals(await followed(body), []);
    });
  }

  it("reads on after megabytes of data: URLs in CSS", async () => {
    const data = `data:,${"x".repeat(5e6)}`;
    const body = `<style>p { b: url("${data}"), url(${data}), url(a) }</style>`;
    assertEquals(await followed(body, {}, { assets: true }), ["/a"]);
  });

  it("checks every candidate, and goes through styles at any depth", async () => {
    await using other = serve();
    await using site = serve({
      "/": document(
        `<link rel=stylesheet href=css/a><img srcset="1 1x,2 2x" src=${other.url}>
        <link rel=icon href=icon><audio src=moved></audio><script src=app></script>`,
      ),
      "/css/a": typed("text/css", latin1('@charset "cp1251"; @import "\xe4";')),
      "/css/%D0%B4": typed("text/css", "@font-face { src: url(font) }"),
      "/1": typed("image/png", ""),
      "/moved": redirect("/app"),
      "/app": document("<!DOCTYPE html><a href=no>"),
    });
    const report = await crawl(site, { assets: true, depth: 0 });
    assertEquals(reasons(report, site), {
      "/2": "404 Not Found",
      "/app": "An HTML page in place of an asset",
      "/css/font": "404 Not Found",
      "/icon": "404 Not Found",
      "/moved": "An HTML page in place of an asset",
    });
    assertEquals(report.broken[2].foundOn, [`${site.url}css/%D0%B4`]);
    assertEquals([other.log, report.skipped.outside], [[], 1]);
  });

  it("crawls an asset that turns out to be a linked page", async () => {
    await using site = serve({
      "/": document("<img src=both><a href=late>"),
      "/late": links("/both"),
      "/both": document("<html><a href=dead>"),
    });
    const report = await crawl(site, { assets: true, maxGo: 1 });
    assertEquals(reasons(report, site), { "/dead": "404 Not Found" });
  });
});

describe("Chromium", NEEDS_CHROMIUM, () => {
  /** Runs in a frame: presses its button, and gives the targets of its links. */
  function act() {
    const linksIn = (root) =>
      [...root.querySelectorAll("*")].flatMap((element) => {
        if (element.shadowRoot) return linksIn(element.shadowRoot);
        if (!/^(a|area)$/.test(element.localName) || !element.href) return [];
        return new URL(element.href.baseVal ?? element.href, root.baseURI).href;
      });
    globalThis.document.querySelector("button, [type=submit]")?.click();
    return linksIn(globalThis.document);
  }

  it("gets to the same paths from each of those documents", async () => {
    await using browser = await launchChromium();
    const page = await browser.newPage();
    await using site = serve({ "*": links() });
    const [expected, actual] = [{}, {}];
    for (const [name, test] of Object.entries({ ...LINKS, ...ASSETS })) {
      const [paths, body, headers] = test;
      site.routes["/"] = document(body, headers);
      site.log.length = 0;
      await page.goto(site.url);
      // A refresh may take the frame away first.
      const urls = await Promise.all(
        page.frames().map((frame) => frame.evaluate(act).catch(() => [])),
      );
      const found = () =>
        new Set([
          ...urls.flat().map((url) => url.slice(site.origin.length)),
          ...site.paths.filter((path) => !/^\/(favicon.ico)?$/.test(path)),
        ]);
      if (found().size < paths.length || /refresh|<form/i.test(name + body)) {
        await deadline(site.until(() => found().size >= paths.length), 20_000)
          .catch(() => {});
        if (paths.length && !(name in ASSETS)) {
          await page.waitForURL((url) => url.pathname !== "/");
        }
      }
      expected[name] = paths.toSorted();
      actual[name] = [...found()].sort();
    }
    assertEquals(actual, expected);
  });
});
