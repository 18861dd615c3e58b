// Links that work in a browser, because of how a browser asks for them.

import { assertEquals, assertMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { CookieJar } from "../../../examples/crawler/cookies.ts";
import { range } from "../../support/helpers.ts";
import {
  crawl,
  inTurn,
  links,
  reasons,
  redirect,
  serve,
  sideBySide,
  status,
  typed,
} from "./support.ts";

/** A route that takes `route` if the request has the cookie, or else `other`. */
const ifCookie = (cookie, route, other = status(403)) => (request) =>
  (request.headers.get("cookie")?.includes(cookie) ? route : other)(request);

const setCookie = (cookie, route) => (request) => {
  const response = route(request);
  response.headers.append("set-cookie", cookie);
  return response;
};

describe("Crawl asks as a browser does:", () => {
  it("for HTML, in a language, and from the page that holds the link", async () => {
    await using other = serve({ "*": links() });
    await using site = serve({
      "/?q": typed("text/html", `<a href=a><img src=b><a href=${other.url}c>`),
      "/a": redirect("/moved"),
      "*": links(),
    });
    await crawl([`${site.url}?q`, other], { assets: true });
    const sent = (path, name) =>
      [...site.log, ...other.log].find((entry) => entry.path === path)
        .headers.get(name);
    assertMatch(sent("/moved", "accept"), /^text\/html,.*\*\/\*/);
    assertMatch(sent("/moved", "accept-language"), /^en-US/);
    assertEquals(sent("/moved", "sec-fetch-mode"), "navigate");
    assertEquals(sent("/b", "accept"), "*/*");
    assertEquals(
      ["/?q", "/moved", "/b", "/c"].map((path) => sent(path, "referer")),
      [undefined, `${site.url}?q`, `${site.url}?q`, site.url],
    );
  });

  it("with a Location that was sent twice", async () => {
    await using site = serve({ "/": redirect("/a, /a"), "/a": links() });
    await crawl(site);
    assertEquals(site.paths, ["/", "/a"]);
  });

  const refresh = typed("text/html", "<meta http-equiv=refresh content=0>");
  const GATES = {
    "a redirect to itself": setCookie("ok=1", redirect("/in")),
    "a redirect through another page": redirect("/gate"),
    "a refresh": setCookie("ok=1", refresh),
    "an error that sets it": setCookie("ok=1", status(403)),
    "an error that is retried": setCookie("ok=1", status(500)),
  };
  for (const [name, gate] of Object.entries(GATES)) {
    it(`with the cookie that it gets by ${name}`, async () => {
      await using site = serve({
        "/": links("/in"),
        "/in": ifCookie("ok=1", links("/dead"), gate),
        "/gate": setCookie("ok=1", redirect("/in")),
      });
      assertEquals(reasons(await crawl(site), site), {
        "/dead": "404 Not Found",
      });
    });
  }

  it("with a cookie that comes after the link was first tried", async () => {
    await using site = serve({
      "/": links("/members", "/welcome"),
      "/members": ifCookie("ok=1", links()),
      "/welcome": setCookie("ok=1", links("/members")),
    });
    assertEquals((await crawl(site, { maxGo: 1 })).broken, []);
  });

  it("for a robots.txt behind a cookie", async () => {
    await using site = serve({
      "/robots.txt": ifCookie(
        "ok=1",
        typed("text/plain", "User-agent: *\nDisallow: /private"),
        setCookie("ok=1", redirect("/robots.txt")),
      ),
      "/": links("/private"),
    });
    await crawl(site);
    assertEquals(site.paths, ["/"]);
  });

  it("but only three times where the cookie always changes", async () => {
    let count = 0;
    await using site = serve({
      "/": links("/loop"),
      "/loop": () => setCookie(`n=${count++}`, redirect("/loop"))(),
    });
    assertEquals(reasons(await crawl(site), site), {
      "/loop": "Too many redirects",
    });
    assertEquals(count, 3);
  });
});

describe("Crawl leaves a link unchecked, and not broken,", () => {
  const SOON = { "retry-after": "0.01" };
  const REFUSALS = {
    "429 Too Many Requests": status(429, SOON),
    "503 Service Unavailable": status(503, SOON),
    "403 Forbidden": status(403, { "cf-mitigated": "challenge" }),
  };
  it("that the host only refuses", () =>
    sideBySide(REFUSALS, async (refusal, reason) => {
      await using site = serve({
        "/": links("/busy", "/gone"),
        "/busy": refusal,
        "/gone": inTurn(status(429, SOON), status(404)),
      });
      const report = await crawl(site);
      assertEquals(report.unchecked, { [reason]: 1 });
      assertEquals(reasons(report, site), { "/gone": "404 Not Found" });
    }));
});

describe("CookieJar", () => {
  const FROM = "https://www.site.test/docs/page";
  const PAST = "Expires=Thu, 01-Jan-1970 00:00:01 GMT";
  /** Each is `[what FROM sets, { URL: what is sent there }]`. No host is asked. */
  const CASES = {
    "keeps to the host and the folder by default": [["a=1"], {
      "/docs": "a=1",
      "http://www.site.test:81/docs/x": "a=1",
      "/docsx": "",
      "/": "",
      "//sub.www.site.test/docs": "",
    }],
    "sends the longest path first": [
      ["a=1; Path=/", "a=2; path=/docs/", "b=3; Path=nonsense"],
      { "/docs/x": "a=2; b=3; a=1", "/docs": "b=3; a=1" },
    ],
    "takes a parent domain, and no other": [
      ["a=1; Domain=.Site.test", "b=2; Domain=test", "c=3; Domain=other.test"],
      {
        "//site.test/docs": "a=1",
        "//x.site.test/docs": "a=1",
        "//mysite.test/docs": "",
        "//other.test/docs": "",
      },
    ],
    "sends a Secure cookie only over https": [["a=1; Secure"], {
      "": "a=1",
      "http://www.site.test/docs": "",
    }],
    "replaces and removes": [
      ["a=1", "b=1", "c=1", "a=2", "b=; Max-Age=0", `c=; ${PAST}`],
      { "": "a=2" },
    ],
    "takes Max-Age before Expires, and ignores nonsense": [
      [`a=1; ${PAST}; Max-Age=60`, "b=2; Expires=never; Max-Age=x"],
      { "": "a=1; b=2" },
    ],
    "reads a date as a browser does": [
      ["a=1; Expires=0", "b=2; Expires=Fri, 01-Jan-65 00:00:00 GMT"],
      { "": "a=1; b=2" },
    ],
    "keeps a value as it is": [
      [` a = "x=y z" `, "b=\xc3\xa0", "bare", `c=${"x".repeat(5000)}`],
      { "": `a="x=y z"; b=\xc3\xa0; bare` },
    ],
    "drops the oldest of too many": [
      range(181).map((n) => `c${n}=1`),
      { "": range(180).map((n) => `c${n + 1}=1`).join("; ") },
    ],
  };
  for (const [name, [lines, sent]] of Object.entries(CASES)) {
    it(name, () => {
      const jar = new CookieJar();
      const headers = new Headers(lines.map((line) => ["set-cookie", line]));
      jar.store(new URL(FROM), headers);
      for (const [url, header] of Object.entries(sent)) {
        assertEquals(jar.header(new URL(url, FROM)), header, url);
      }
    });
  }
});
