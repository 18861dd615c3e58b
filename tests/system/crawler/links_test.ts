import { assertEquals, assertLess } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { readContent } from "../../../examples/crawler/content.ts";
import { deferred, never } from "../../support/helpers.ts";
import { latin1 } from "./documents.ts";
import {
  after,
  crawl,
  links,
  makeCrawl,
  reasons,
  redirect,
  serve,
  status,
  typed,
} from "./support.ts";

describe("Crawl", () => {
  it("requests each URL once, however it is linked", async () => {
    await using site = serve({
      "/": links("/a", "a", "./a#top", "/b/../a", "#", "", "/r", "/a?q"),
      "/r": redirect("/a#end"),
      "/robots.txt": typed("text/plain", ""),
      "*": (request) =>
        links("/", "/robots.txt", request.url.replace("//", "//me:pw@"))(),
    });
    const { checked } = await crawl([site, site]);
    assertEquals(
      site.log.map(({ path }) => path).sort(),
      ["/", "/a", "/a?q", "/r", "/robots.txt"],
    );
    assertEquals(checked, 5);
  });

  it("lists each broken link with the pages that hold it", async () => {
    await using site = serve({
      "/": links("/a", "/gone", "/moved", "http://[oops", "tel://[1"),
      "/a": links("/gone#x"),
      "/moved": redirect("/nowhere", 301),
      "/gone": status(410),
    });
    const { broken } = await crawl(site);
    const { url } = site;
    assertEquals(broken, [
      {
        url: `${url}gone`,
        reason: "410 Gone",
        status: 410,
        redirectsTo: null,
        foundOn: [url, `${url}a`],
      },
      {
        url: `${url}moved`,
        reason: "404 Not Found",
        status: 404,
        redirectsTo: `${url}nowhere`,
        foundOn: [url],
      },
      {
        url: "http://[oops",
        reason: "Not a valid URL",
        status: null,
        redirectsTo: null,
        foundOn: [url],
      },
    ]);
  });

  it("goes to any depth, shallow pages first", async () => {
    // A slot is refilled before the page that left it has been parsed.
    await using site = serve({
      "/": links("/1a", "/1c", "/1b"),
      "/1a": links("/2a"),
      "/1c": redirect("/1d"),
      "/1d": links("/2b"),
      "/2a": links("/3"),
      "/2b": links(),
      "/1b": links(),
      "*": ({ url }) => {
        const depth = Number(url.split("/").at(-1));
        return links(depth < 40 ? depth + 1 : "/")();
      },
    });
    await crawl(site, { maxGo: 1 });
    assertEquals(
      site.paths.slice(0, 8),
      ["/", "/1a", "/1c", "/1b", "/1d", "/2a", "/2b", "/3"],
    );
    assertEquals(site.paths.at(-1), "/40");
  });

  it("counts depth by the shortest way, also one that shows late", async () => {
    const deepSeen = deferred();
    await using site = serve({
      "/": links("/slow", "/a"),
      "/a": links("/b"),
      "/b": links("/c"),
      "/c": links("/d"),
      "/d": links("/e"),
      "/slow": after(deepSeen.promise, links("/c")),
    });
    const onPage = ({ url, state }) =>
      url.endsWith("/c") && state === "ok" && deepSeen.resolve();
    const { skipped } = await crawl(site, { depth: 3, onPage });
    assertEquals(site.paths.sort(), ["/", "/a", "/b", "/c", "/d", "/slow"]);
    assertEquals(skipped.tooDeep, 1);
  });

  it("leaves a page unchecked whose request is cancelled", async () => {
    await using site = serve({ "/": links("/held"), "/held": never });
    const crawl = makeCrawl(site);
    const running = crawl.run();
    await site.requested("/held");
    const page = crawl.pages.get(`${site.url}held`);
    crawl.dispatch.cancel(page.id);
    await running;
    assertEquals([page.state, site.paths], ["unchecked", ["/", "/held"]]);
  });

  it("promote() has a waiting page requested next", async () => {
    const release = deferred();
    await using site = serve({
      "/": links("/a", "/b", "/c", "/d"),
      "/a": after(release.promise, links()),
      "*": links(),
    });
    const crawl = makeCrawl(site, { maxGo: 1 });
    const running = crawl.run();
    await site.requested("/a");
    const moved = ["a", "c", "d"]
      .map((path) => crawl.promote(crawl.pages.get(site.url + path)));
    release.resolve();
    await running;
    assertEquals(moved, [false, true, true]);
    assertEquals(site.paths, ["/", "/a", "/d", "/c", "/b"]);
  });
});

describe("Crawl and origins:", () => {
  it("requests nothing of another, by link, redirect or <base>", async () => {
    await using other = serve({ "*": links() });
    await using site = serve({
      "/": links(other.url, other.url.slice(5) + "x", "/out", "/via", "/based"),
      "/out": redirect(`${other.url}direct`),
      "/via": redirect("/on", 307),
      "/on": redirect(`${other.url}second`, 308),
      "/based": typed("text/html", `<base href="${other.url}"><a href="y">`),
    });
    const { broken, skipped } = await crawl(site);
    assertEquals([other.log, broken, skipped.outside], [[], [], 5]);
  });

  it("takes another scheme on the same port for another origin", async () => {
    await using site = serve();
    site.routes["/"] = links(
      site.url.replace("http", "https"),
      `blob:${site.url}x`,
      "mailto:a@example.com",
      "javascript:void(0)",
    );
    const { broken, skipped } = await crawl(site);
    assertEquals([site.paths, broken, skipped.outside], [["/"], [], 4]);
  });

  it("follows links and redirects between those it was given", async () => {
    await using other = serve({ "*": links() });
    await using site = serve({
      "/": links(`${other.url}linked`, "/over"),
      "/over": redirect(`${other.url}moved`),
    });
    await crawl([site, other]);
    assertEquals(other.paths.sort(), ["/", "/linked", "/moved"]);
  });
});

describe("Crawl and redirects:", () => {
  it("resolves a page's links against where it ended up", async () => {
    await using site = serve({
      "/": redirect("/docs", 303),
      "/docs": redirect("docs/"),
      "/docs/": links("intro"),
    });
    await crawl(site, { depth: 1 });
    assertEquals(site.paths, ["/", "/docs", "/docs/", "/docs/intro"]);
  });

  it("reports a loop, and goes round it once", async () => {
    await using site = serve({
      "/": links("/self", "/ping"),
      "/self": redirect("/self"),
      "/ping": redirect("/pong"),
      "/pong": redirect("/ping"),
    });
    assertEquals(reasons(await crawl(site), site), {
      "/ping": "Too many redirects",
      "/self": "Too many redirects",
    });
    assertEquals(site.paths.sort(), ["/", "/ping", "/pong", "/self"]);
  });

  it("follows 20 in a row, and gives up on an endless row", async () => {
    await using site = serve({
      "/": links("/long/0", "/endless/0"),
      "/long/20": links(),
      "*": ({ url }) => redirect(`${Number(url.split("/").at(-1)) + 1}`)(),
    });
    assertEquals(reasons(await crawl(site), site), {
      "/endless/0": "Too many redirects",
    });
    assertEquals(site.paths.length, 1 + 21 + 21);
  });

  it("reports a Location that is missing or invalid", async () => {
    await using site = serve({
      "/": links("/none", "/bad"),
      "/none": status(302),
      "/bad": redirect("http://[oops"),
    });
    assertEquals(reasons(await crawl(site), site), {
      "/bad": "302 with no valid Location",
      "/none": "302 with no valid Location",
    });
  });

  it("keeps the bytes of a Location in UTF-8", async () => {
    await using site = serve({ "/": redirect("/caf\xc3\xa9"), "*": links() });
    await crawl(site);
    assertEquals(site.paths, ["/", "/caf%C3%A9"]);
  });
});

describe("Crawl and large bodies:", () => {
  /** A route whose body never ends. It counts what was taken of it. */
  function endless(type, head, chunk) {
    const route = () =>
      typed(
        type,
        new ReadableStream({
          start: (controller) => controller.enqueue(latin1(head)),
          pull(controller) {
            if (!chunk) return never();
            route.sent += chunk.length;
            controller.enqueue(chunk);
          },
        }),
      )();
    return Object.assign(route, { sent: 0 });
  }
  const FILLER = latin1("<p>text</p>".repeat(6000));

  it("reads the beginning of an endless page, and says so", async () => {
    const route = endless("text/html", "<a href=/a>", FILLER);
    await using site = serve({ "/": route, "/a": links() });
    const { broken, unchecked } = await crawl(site, { timeout: 60_000 });
    assertEquals([site.paths, broken], [["/", "/a"], []]);
    assertEquals(unchecked, { "Larger than 16 MiB": 1 });
    assertLess(route.sent, 64e6);
  });

  it("stops reading a page that trickles in without end", async () => {
    const trickle = new ReadableStream({
      start: (controller) => controller.enqueue(latin1("<a href=/a>")),
      pull: (controller) => controller.enqueue(latin1(" ")),
    });
    const response = new Response(trickle);
    Object.defineProperty(response, "url", { value: "http://127.0.0.1/" });
    const { links, unreadable } = await readContent(response, { time: 20 });
    assertEquals([links, unreadable], [
      ["http://127.0.0.1/a"],
      "Never stops loading",
    ]);
  });

  it("waits for no body that is not HTML", async () => {
    await using site = serve({
      "/": links("/video"),
      "/video": endless("video/mp4", "head"),
    });
    const { checked, broken } = await crawl(site);
    assertEquals([checked, broken], [2, []]);
  });

  it("times out on an answer or a page that stalls, and retries once", async () => {
    await using site = serve({
      "/": links("/head", "/body"),
      "/head": never,
      "/body": endless("text/html", "<p>"),
    });
    assertEquals(reasons(await crawl(site, { timeout: 1500 }), site), {
      "/body": "Timed out",
      "/head": "Timed out",
    });
    assertEquals(site.times("/head").length, 2);
  });
});
