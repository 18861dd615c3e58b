import {
  assertEquals,
  assertGreaterOrEqual,
  assertLess,
  assertMatch,
} from "@std/assert";
import { delay } from "@std/async";
import { describe, it } from "@std/testing/bdd";
import { deferred, range } from "../../support/helpers.ts";
import {
  after,
  crawl,
  inTurn,
  links,
  makeCrawl,
  reasons,
  redirect,
  serve,
  sideBySide,
  status,
  typed,
} from "./support.ts";

const robots = (text) => typed("text/plain", text);

/** A site whose start page links to /open and /private. */
function serveWith(robotsRoute, more) {
  return serve({
    "/robots.txt": robotsRoute,
    "/": links("/open", "/private"),
    "*": links(),
    ...more,
  });
}

const EVERYTHING = ["/", "/open", "/private"];
const NO_PRIVATE = "User-agent: *\nDisallow: /private";

describe("Crawl and robots.txt:", () => {
  it("reads it first, under its own name, and obeys it", async () => {
    await using site = serveWith(
      robots(
        `${NO_PRIVATE}\nAllow: /private/ok\nDisallow: /*.zip$\nDisallow: /%7Eme`,
      ),
      {
        "/open": links("/private/ok", "/a.zip", "/%70rivate", "/~me", "/in"),
        "/in": redirect("/private/by-redirect"),
      },
    );
    const { skipped, broken } = await crawl(site, { maxGo: 1 });
    assertEquals(
      site.log.map(({ path }) => path),
      ["/robots.txt", "/", "/open", "/private/ok", "/in"],
    );
    assertEquals([skipped.disallowed, broken], [5, []]);
    for (const { headers } of site.log) {
      assertMatch(headers.get("user-agent"), /^dispatch-crawler\//);
    }
  });

  const OBEYED = {
    "the rules for its own name before those for all": robots(
      "User-agent: *\nDisallow: /\n\nUser-agent: Dispatch-Crawler\nDisallow: /private",
    ),
    "one with a byte-order mark and CRLF": robots(
      `\ufeff${NO_PRIVATE.replace("\n", "\r\n")}`,
    ),
    "one that is served as HTML": typed("text/html", NO_PRIVATE),
    "one of 2 MB": robots(NO_PRIVATE + "\n# comment".repeat(200_000)),
    "one that fails at first": inTurn(status(503), robots(NO_PRIVATE)),
    "one behind a redirect": redirect("/rules"),
    "one with a senseless Crawl-delay": robots(
      `${NO_PRIVATE}\nCrawl-delay: -3`,
    ),
  };
  for (const [name, route] of Object.entries(OBEYED)) {
    it(`obeys ${name}`, async () => {
      await using site = serveWith(route, { "/rules": robots(NO_PRIVATE) });
      await crawl(site);
      assertEquals(site.paths.filter((path) => path !== "/rules"), [
        "/",
        "/open",
      ]);
    });
  }

  const MISSING = {
    "answers 404": status(404),
    "answers 403": status(403),
    "answers 204": status(204),
    "redirects in a loop": redirect("/robots.txt"),
    "redirects to the start page": redirect("/"),
  };
  for (const [name, route] of Object.entries(MISSING)) {
    it(`crawls everything once if it ${name}`, async () => {
      await using site = serveWith(route);
      const { broken, checked } = await crawl(site);
      assertEquals([site.paths.sort(), broken, checked], [EVERYTHING, [], 3]);
    });
  }

  it("does not follow its redirect to another origin, and says so", async () => {
    await using other = serve({ "/robots.txt": robots(NO_PRIVATE) });
    await using site = serveWith(redirect(`${other.url}robots.txt`));
    const { notes } = await crawl(site);
    assertEquals([other.log, site.paths.sort()], [[], EVERYTHING]);
    assertMatch(notes[0], /robots.txt redirects out of the given origins/);
  });

  it("follows its redirect to an origin that was given", async () => {
    await using other = serveWith(robots(NO_PRIVATE));
    await using site = serveWith(redirect(`${other.url}robots.txt`));
    await crawl([site, other]);
    assertEquals(site.paths, ["/", "/open"]);
    assertEquals(other.times("/robots.txt").length, 1);
  });

  it("requests nothing of an origin where it keeps failing", () =>
    sideBySide({ "an error": 500, "a refusal": 429 }, async (code) => {
      await using site = serveWith(status(code, { "retry-after": "0.01" }));
      await using other = serve({ "/": links(`${site.url}open`) });
      const { failedStarts, unchecked, broken } = await crawl([site, other]);
      assertEquals([site.paths, other.paths, broken], [[], ["/"], []]);
      assertMatch(failedStarts[0].reason, new RegExp(`^robots.txt: ${code}`));
      assertEquals(Object.values(unchecked), [2]);
    }));

  it("keeps its Crawl-delay between all requests", async () => {
    await using site = serveWith(robots("User-agent: *\nCrawl-delay: 0.3"));
    await crawl(site);
    assertEquals(site.log.length, 4);
    site.log.forEach(({ time }, index) =>
      assertGreaterOrEqual(time - site.log[0].time, 300 * index)
    );
  });

  it("leaves a host alone whose Crawl-delay is a day", async () => {
    await using site = serveWith(robots("User-agent: *\nCrawl-delay: 86400"));
    const { failedStarts } = await crawl(site);
    assertEquals(site.paths, []);
    assertMatch(failedStarts[0].reason, /wait of 86400 s \(Crawl-delay\)/);
  });
});

describe("Crawl and Retry-After:", () => {
  const SKEWED = "Sun, 06 Nov 1994 08:49:37 GMT";
  const CASES = {
    "seconds": [2000, status(429, { "retry-after": "2" })],
    "a date": [
      1000,
      () =>
        status(503, {
          "retry-after": new Date(Date.now() + 2000).toUTCString(),
        })(),
    ],
    "a date on a clock that is wrong": [
      1000,
      status(503, { date: SKEWED, "retry-after": "Sun Nov  6 08:49:38 1994" }),
    ],
  };
  it("pauses the whole host, and no other", () =>
    sideBySide(CASES, async ([wait, refusal]) => {
      await using site = serve({
        "/": links("/busy", "/next"),
        "/busy": inTurn(refusal, links()),
        "/next": links(),
      });
      await using other = serve({
        "/": after(site.requested("/busy"), links("/free")),
        "/free": links(),
      });
      const started = [];
      const onPage = ({ url, state }) =>
        state === "running" && started.push(url);
      const { broken, retries } = await crawl([site, other], {
        perHost: 1,
        onPage,
      });
      const [refused, retried] = site.times("/busy");
      assertGreaterOrEqual(retried - refused, wait);
      assertGreaterOrEqual(site.times("/next")[0] - refused, wait);
      assertEquals(started.at(-3), `${other.url}free`);
      assertEquals([broken, retries], [[], 1]);
    }));

  it("backs off from a 429 that names no time", async () => {
    const refusal = status(429, { "retry-after": "soon" });
    await using site = serve({ "/": inTurn(refusal, links()) });
    const { checked, retries } = await crawl(site);
    const [refused, retried] = site.times("/");
    assertGreaterOrEqual(retried - refused, 100);
    assertEquals([checked, retries], [1, 1]);
  });

  it("leaves a host alone that asks for an hour", async () => {
    await using site = serve({
      "/": links("/busy", "/next"),
      "/busy": status(429, { "retry-after": "3600" }),
    });
    const { broken, unchecked } = await crawl(site, { perHost: 1 });
    assertEquals([site.paths, broken], [["/", "/busy"], []]);
    assertEquals(unchecked, {
      [`${site.origin.slice(7)} asks for a wait of 3600 s (Retry-After)`]: 2,
    });
  });
});

describe("Crawl", () => {
  it("retries a 5xx three times, and a 404 never", async () => {
    await using site = serve({
      "/": links("/flaky", "/down", "/missing"),
      "/flaky": inTurn(status(500), status(522), links()),
      "/down": status(500),
    });
    assertEquals(reasons(await crawl(site), site), {
      "/down": "500 Internal Server Error",
      "/missing": "404 Not Found",
    });
    assertEquals(
      ["/flaky", "/down", "/missing"].map((path) => site.times(path).length),
      [3, 4, 1],
    );
  });

  it("finds a host's limit, and stays under --per-host", async () => {
    const pages = range(40).map((n) => `/${n}`);
    let [open, refused] = [0, 0];
    await using site = serve({
      "/": links(...pages),
      async "*"() {
        if (open === 2 && ++refused) return status(503)();
        open++;
        await delay(15);
        open--;
        return links()();
      },
    });
    const { checked, broken, unchecked } = await crawl(site, { perHost: 6 });
    assertEquals([checked, broken, unchecked], [41, [], {}]);
    assertLess(site.peak, 7);
    assertLess(refused, 20);
  });

  it("leaves a host alone that keeps refusing", async () => {
    const pages = range(50).map((n) => `/${n}`);
    await using site = serve({ "/": links(...pages), "*": status(429) });
    const { broken, unchecked } = await crawl(site, { maxWait: 200 });
    assertEquals([broken, unchecked], [[], {
      [`${site.origin.slice(7)} serves no request`]: 50,
    }]);
  });

  it("leaves a host alone whose quota is spent for an hour", async () => {
    const pages = range(8).map((n) => `/${n}`);
    const spent = { "x-ratelimit-remaining": "0", "x-ratelimit-reset": "3600" };
    await using site = serve({ "/": links(...pages), "*": status(429, spent) });
    const { broken, unchecked } = await crawl(site, {
      perHost: 1,
      maxWait: 200,
    });
    assertEquals(broken, []);
    assertGreaterOrEqual(
      unchecked[`${site.origin.slice(7)} serves no request`] ?? 0,
      6,
    );
  });

  it("lets a full host hold up no other", async () => {
    const release = deferred();
    const pages = range(6).map((n) => `/${n}`);
    await using slow = serve({
      "/": links(...pages),
      "*": after(release.promise, links()),
    });
    await using fast = serve({ "/": links(...pages), "*": links() });
    const running = makeCrawl([slow, fast], { maxGo: 3, perHost: 2 }).run();
    await Promise.all([
      fast.requested("/5"),
      slow.requested("/0"),
      slow.requested("/1"),
    ]);
    const held = slow.paths.length - 1;
    release.resolve();
    await running;
    assertEquals([held, slow.peak], [2, 2]);
  });
});
