import { assertEquals, assertMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { launchChromium, NEEDS_CHROMIUM } from "../../support/chromium.ts";
import { deferred, range } from "../../support/helpers.ts";
import { after, cli, links, serve, start } from "./support.ts";

/** Crawls six pages at `maxGo` 1, of which the first is held back. */
async function startMonitored() {
  await using stack = new AsyncDisposableStack();
  const held = deferred();
  const site = stack.use(serve({
    "/": links(...range(6)),
    "*": after(held.promise, links()),
  }));
  const flags = "--monitor 0 --max-go 1 --per-host 9 --rate 1000".split(" ");
  const crawler = stack.use(start([site.url, ...flags]));
  const [, url, token] = await crawler
    .printed(/^Dashboard: (http:\/\/127\.0\.0\.1:\d+\/)\nToken: (\S+)\n/);
  await site.requested("/0");
  return Object.assign(stack.move(), {
    site,
    crawler,
    url,
    token,
    release: held.resolve,
  });
}

describe("The crawler's --monitor", () => {
  it("lets only the holder of the token raise the limit", async () => {
    await using session = await startMonitored();
    const { site, crawler, url, token, release } = session;
    const resize = async (headers) => {
      const response = await fetch(`${url}dispatches/crawl`, {
        method: "PATCH",
        headers,
        body: '{"maxGo":4}',
      });
      await response.body?.cancel();
      return response.status;
    };
    assertEquals([await resize({}), site.peak], [401, 1]);
    assertEquals(await resize({ authorization: `Bearer ${token}` }), 200);
    await Promise.all(["/1", "/2", "/3"].map(site.requested));
    assertEquals(site.peak, 4);
    release();
    assertEquals((await crawler.ended).code, 0);
  });

  it("is held open by no client", async () => {
    await using session = await startMonitored();
    const port = Number(new URL(session.url).port);
    using client = await Deno.connect({ hostname: "127.0.0.1", port });
    await client.write(new TextEncoder().encode("GET / HT"));
    session.crawler.interrupt();
    assertEquals((await session.crawler.ended).code, 130);
  });

  it("says in one line that its port is taken", async () => {
    await using site = serve();
    const { code, stderr } = await cli(
      site.url,
      "--monitor",
      new URL(site.url).port,
    );
    assertEquals([code, site.log], [2, []]);
    assertMatch(stderr, /^crawler: cannot monitor on port \d+: .*in use\n$/);
  });

  it(
    "changes the limit from the dashboard, with the token in no URL",
    NEEDS_CHROMIUM,
    async () => {
      await using session = await startMonitored();
      const { site, crawler, url, token, release } = session;
      await using browser = await launchChromium();
      const page = await browser.newPage();
      const urls = [];
      page.on("request", (request) => urls.push(request.url()));
      await page.goto(url);
      await page.getByLabel("Token").fill(token);
      await page.keyboard.press("Enter");
      await page.getByLabel("maxGo", { exact: true }).fill("3");
      await page.keyboard.press("Enter");
      await Promise.all(["/1", "/2"].map(site.requested));
      assertEquals(site.peak, 3);
      assertEquals(
        [...urls, page.url()].filter((url) => url.includes(token)),
        [],
      );
      release();
      assertEquals((await crawler.ended).code, 0);
    },
  );
});
