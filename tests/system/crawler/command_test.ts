import {
  assert,
  assertEquals,
  assertGreaterOrEqual,
  assertLess,
  assertMatch,
  assertNotMatch,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { delay } from "@std/async";
import { describe, it } from "@std/testing/bdd";
import { parseFlags, UsageError } from "../../../examples/crawler/flags.ts";
import { run } from "../../support/commands.ts";
import { deferred, never, range } from "../../support/helpers.ts";
import {
  cli,
  deadUrl,
  links,
  redirect,
  serve,
  start,
  typed,
} from "./support.ts";

const FAST = ["--rate", "1000"];

function assertOneLine({ code, stdout, stderr }, pattern) {
  assertEquals([code, stdout], [2, ""]);
  assertMatch(stderr, /^crawler: .*\n$/);
  assertMatch(stderr, pattern);
}

/** Sites of 12 pages, which answer only once `count` requests are open in all. */
function crowded(count) {
  const full = deferred();
  const crowd = { open: 0, peak: 0 };
  crowd.serve = () =>
    serve({
      "/": links(...range(12)),
      async "*"() {
        crowd.peak = Math.max(crowd.peak, ++crowd.open);
        if (crowd.open === count) full.resolve();
        await full.promise;
        // A request too many gets the time to show itself.
        await delay(30);
        crowd.open--;
        return links()();
      },
    });
  return crowd;
}

describe("deno task start", () => {
  it("crawls the built-in site in plain lines, and exits 0", async () => {
    const { code, stdout, stderr } = await run([
      Deno.execPath(),
      "task",
      "-q",
      "start",
    ], { env: { NO_COLOR: "" } });
    assertEquals([code, stderr], [0, ""]);
    assertMatch(
      stdout,
      /^done \d+ {2}running \d+ {2}length \d+ {2}maxLength \d+ {2}maxGo \d+$/m,
    );
    assertMatch(stdout, /^setKey: http.* goes first/m);
    assertMatch(stdout, /^maxGo: from 8 to 24$/m);
    assertMatch(stdout, /answers (429|503): now \d at once, [\d.]+\/s$/m);
    assertMatch(stdout, /Checked 169 URLs .*: 3 broken links, \d+ retries/);
    assertNotMatch(stdout.replaceAll("\n", ""), /\p{Cc}/u);
    assertLess(Number(/ in ([\d.]+) s/.exec(stdout)[1]), 15);
  });

  it("takes its arguments after --, as npm does", async () => {
    const { code, stdout } = await run([
      Deno.execPath(),
      "task",
      "-q",
      "start",
      "--",
      "--help",
    ]);
    assertEquals(code, 0);
    for (
      const flag of [
        "max-go",
        "per-host",
        "rate",
        "depth",
        "assets",
        "json",
        "monitor",
      ]
    ) {
      assertStringIncludes(stdout, `--${flag} `);
    }
  });
});

describe("The crawler", () => {
  it("exits 0 on a sound site", async () => {
    await using site = serve({ "*": links("/a") });
    const { code, stdout, stderr } = await cli(site.url, ...FAST);
    assertEquals([code, stderr], [0, ""]);
    assertMatch(stdout, /Checked 2 URLs .*: 0 broken links/);
  });

  it("lists the broken links, and exits 1", async () => {
    await using site = serve({ "/": links("/a", "/x"), "/a": links("/x") });
    const { code, stdout } = await cli(site.url, ...FAST);
    assertEquals(code, 1);
    assertStringIncludes(
      stdout,
      `404 Not Found  ${site.url}x\n  found on ${site.url} and 1 more\n`,
    );
  });

  it("prints no control character of a site's", async () => {
    await using site = serve({ "/": links("http://[\x1b[2J\nforged") });
    const { stdout } = await cli(site.url, ...FAST);
    assertStringIncludes(stdout, "http://[\ufffd[2J\ufffdforged");
  });

  it("--json prints nothing but the report on stdout", async () => {
    await using site = serve({
      "/robots.txt": typed(
        "text/plain",
        "User-agent: *\nDisallow: /no\nCrawl-delay: 0.4",
      ),
      "/": links("/a", "/x", "/no", "mailto:a@example.com"),
      "/a": links("/deep"),
    });
    const { code, stdout, stderr } = await cli("--json", site.url, "--depth=1");
    const { seconds, ...report } = JSON.parse(stdout);
    assertEquals(report, {
      interrupted: false,
      checked: 3,
      broken: [{
        url: `${site.url}x`,
        reason: "404 Not Found",
        status: 404,
        redirectsTo: null,
        foundOn: [site.url],
      }],
      unchecked: {},
      skipped: { outside: 1, disallowed: 1, tooDeep: 1 },
      failedStarts: [],
      retries: 0,
      maxLength: 2,
    });
    assertGreaterOrEqual(seconds, 1.2);
    assertMatch(stderr, /Crawl-delay/);
    assertEquals(code, 1);
  });

  it("--assets checks an image too", async () => {
    await using site = serve({ "/": typed("text/html", "<img src=logo>") });
    const { code, stdout } = await cli(site.url, "--assets", ...FAST);
    assertEquals(code, 1);
    assertStringIncludes(stdout, `404 Not Found  ${site.url}logo\n`);
  });

  it("exits 2 if a page cannot be read", async () => {
    await using site = serve({
      "/": links("/app"),
      "/app": typed("text/html", "<script src=app.js></script>"),
    });
    const { code, stdout } = await cli(site.url, ...FAST);
    assertEquals(code, 2);
    assertStringIncludes(stdout, "Left 1 unchecked: Empty without JavaScript.");
  });

  it("--depth 0 requests the start URL alone", async () => {
    await using site = serve({ "*": links("/a") });
    await cli(`${site.url}start#here`, "--depth", "0");
    assertEquals(site.paths, ["/start"]);
  });

  const LIMITS = [
    ["keeps to 2 requests for each host by default", [], 4, 2],
    ["--per-host limits each host", ["--per-host", "3"], 6, 3],
    [
      "--max-go limits all hosts together",
      ["--max-go", "3", "--per-host", "9"],
      3,
    ],
  ];
  for (const [name, flags, inAll, each] of LIMITS) {
    it(name, async () => {
      const crowd = crowded(inAll);
      await using one = crowd.serve();
      await using two = crowd.serve();
      await cli(one.url, two.url, ...flags, ...FAST);
      assertEquals([crowd.peak, one.paths.length], [inAll, 13]);
      if (each) assertEquals([one.peak, two.peak], [each, each]);
    });
  }

  for (const [flags, gap] of [[[], 200], [["--rate", "2.5"], 400]]) {
    it(`sends a request each ${gap} ms with [${flags}], redirects too`, async () => {
      await using site = serve({
        "/": links("/a", "/b"),
        "/a": redirect("/c"),
        "*": links(),
      });
      // robots.txt may arrive late, but not after its answer set off the rest.
      await cli(site.url, ...flags);
      assertEquals(site.paths.length, 4);
      site.log.slice(1).forEach(({ time }, index) =>
        assertGreaterOrEqual(time - site.log[0].time, gap * index)
      );
    });
  }

  for (const json of [[], ["--json"]]) {
    it(`ends on Ctrl-C with the summary so far, with [${json}]`, async () => {
      await using site = serve({
        "/": links("/x", "/hangs", "/later"),
        "/hangs": never,
      });
      await using crawler = start([
        site.url,
        "--per-host",
        "1",
        ...json,
        ...FAST,
      ]);
      await site.requested("/hangs");
      crawler.interrupt();
      const { code, stdout } = await crawler.ended;
      assertEquals([code, site.paths], [130, ["/", "/x", "/hangs"]]);
      if (json.length) {
        const { interrupted, broken, unchecked } = JSON.parse(stdout);
        assertEquals([interrupted, broken.length, unchecked], [true, 1, {
          Interrupted: 2,
        }]);
      } else {
        assertMatch(stdout, /Interrupted. Checked 2 URLs .*: 1 broken link,/);
        assertMatch(stdout, /Left 2 unchecked/);
      }
    });
  }

  it("ends on Ctrl-C before anything has answered", async () => {
    await using site = serve({ "/robots.txt": never });
    await using crawler = start([site.url]);
    await site.requested("/robots.txt");
    crawler.interrupt();
    const { code, stdout, stderr } = await crawler.ended;
    assertEquals([code, stderr], [130, ""]);
    assertMatch(stdout, /Interrupted. Checked 0 URLs/);
  });
});

describe("The crawler says in one line, and with exit code 2,", () => {
  const MISTAKES = [
    [["--fast"], /unknown flag --fast/],
    [["--max-go"], /--max-go must be an integer >= 1: received nothing/],
    [["--max-go", "0"], /--max-go must be .*"0"/],
    [["--per-host", "1.5"], /--per-host must be .*"1.5"/],
    [["--rate", "0"], /--rate must be a number > 0/],
    [["--rate", "--json"], /--rate must be .*"--json"/],
    [["--depth", "-1"], /--depth must be .*"-1"/],
    [["--depth="], /--depth must be .*""/],
    [["--json=no"], /--json must be/],
    [["--monitor", "70000"], /--monitor must be a port/],
    [["localhost:8000"], /URL must be like https:.*"localhost:8000"/],
    [["index.html"], /URL must be like/],
  ];
  it("what is wrong with its arguments", async () => {
    for (const [args, pattern] of MISTAKES) {
      const { message } = assertThrows(() => parseFlags(args), UsageError);
      assertMatch(message, pattern);
      assertNotMatch(message, /\n/);
    }
    await using site = serve();
    const [[args, pattern]] = MISTAKES;
    assertOneLine(await cli(site.url, ...args), pattern);
    assertEquals(site.log, []);
  });

  it("that a URL holds a password, without repeating it", async () => {
    await using site = serve();
    const result = await cli(site.url.replace("//", "//me:secret@"));
    assertOneLine(result, /no user or password/);
    assertNotMatch(result.stderr, /secret/);
  });

  it("that the start URL is unreachable", async () => {
    assertOneLine(
      await cli(await deadUrl()),
      /cannot crawl http.*: Connection refused\n/,
    );
  });

  it("that the start URL is missing", async () => {
    await using site = serve();
    assertOneLine(await cli(site.url), /cannot crawl .*: 404 Not Found/);
  });

  it("that robots.txt disallows the start URL", async () => {
    await using site = serve({
      "/robots.txt": typed("text/plain", "User-agent: *\nDisallow: /"),
    });
    assertOneLine(await cli(site.url), /robots.txt disallows it/);
    assertEquals(site.paths, []);
  });

  it("that the whole site has moved to another origin", async () => {
    await using other = serve();
    await using site = serve({
      "/robots.txt": redirect(`${other.url}robots.txt`),
      "/": redirect(other.url),
    });
    assertOneLine(await cli(site.url), /redirects to http.*outside the given/);
    assertEquals(other.log, []);
  });

  it("that one start URL is unreachable, and crawls the other", async () => {
    await using site = serve({ "/": links() });
    const dead = await deadUrl();
    const { code, stdout, stderr } = await cli(dead, site.url);
    assertEquals([code, stderr], [
      2,
      `crawler: cannot crawl ${dead}: Connection refused\n`,
    ]);
    assert(stdout.includes("Checked 1 URL "));
  });
});
