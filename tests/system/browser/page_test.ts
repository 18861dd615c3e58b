import { assert, assertEquals, assertMatch } from "@std/assert";
import { deadline } from "@std/async";
import { describe, it } from "@std/testing/bdd";
import { serveCrawler } from "../../../examples/browser/serve.ts";
import { launchChromium, NEEDS_CHROMIUM } from "../../support/chromium.ts";
import { deferred } from "../../support/helpers.ts";
import { spawn } from "../crawler/support.ts";

/**
 * Opens the page on a site that holds back each answer for an article, the
 * deepest level, until the test lets it go. It gives the page once 4 are held.
 */
async function open(pageOptions) {
  await using stack = new AsyncDisposableStack();
  const site = { held: [], order: [], peak: 0, holding: true };
  let arrival = deferred();
  let sections = 0;
  const limited = deferred();
  const server = stack.use(
    await serveCrawler({
      atOnce: Infinity,
      rate: 1e9,
      work(url) {
        const { pathname } = new URL(url);
        if (pathname === "/robots.txt") return limited.promise;
        if (/^\/\w+\/$/.test(pathname)) sections++;
        // Held any sooner, articles could fill the slots that a section needs.
        if (sections < 20 || !site.holding || !/\/\d$/.test(pathname)) return;
        const answer = deferred();
        site.order.push(url);
        site.peak = Math.max(site.peak, site.held.push(answer));
        arrival.resolve();
        return answer.promise;
      },
    }),
  );
  site.release = (count = site.held.length) =>
    site.held.splice(0, count).forEach((answer) => answer.resolve());
  site.openUp = () => {
    site.holding = false;
    site.release();
  };
  site.holds = async (count) => {
    while (site.held.length < count) {
      await deadline((arrival = deferred()).promise, 60_000);
    }
  };
  stack.defer(site.openUp);
  stack.defer(limited.resolve);

  const page = await stack.use(await launchChromium()).newPage(pageOptions);
  const errors = [];
  page.on("pageerror", (error) => errors.push(error));
  await page.goto(server.url);
  await page.getByRole("toolbar").first().waitFor({ state: "attached" });
  // Unlike `fill`, this leaves the focus where it is.
  await page.getByRole("slider").evaluate((slider) => {
    slider.value = 4;
    slider.dispatchEvent(new Event("input"));
  });
  limited.resolve();
  await site.holds(4);
  const hosts = await (await fetch(`${server.url}hosts.json`)).json();
  const resources = stack.move();
  return {
    page,
    site,
    urlOf: (name) => hosts.find((host) => host.name === name).url,
    tile: (name) => page.getByRole("button", { name }),
    shows: (name, text) =>
      page.locator(`[data-text=${name}]`, { hasText: new RegExp(`^${text}$`) })
        .waitFor(),
    async [Symbol.asyncDispose]() {
      await resources.disposeAsync();
      assertEquals(errors, []);
    },
  };
}

describe("The browser crawler", NEEDS_CHROMIUM, () => {
  it("changes the server's concurrency by the slider, and its order by a click", async () => {
    await using session = await open();
    const { page, site, tile, shows, urlOf } = session;
    await shows("running", 4);
    assertEquals(site.peak, 4);

    const slider = page.getByRole("slider", { name: "maxGo" });
    const { x, y, width, height } = await slider.boundingBox();
    const drag = async (from, to) => {
      const at = (value) => [x + 8 + (width - 16) * value / 24, y + height / 2];
      await page.mouse.move(...at(from));
      await page.mouse.down();
      await page.mouse.move(...at(to), { steps: 4 });
      await page.mouse.up();
      await shows("maxGo", to);
    };
    await drag(4, 10);
    await site.holds(10);
    await shows("running", 10);
    assertEquals(site.peak, 10);

    await drag(10, 1);
    site.release(9);
    await shows("running", 1);
    assertEquals([site.held.length, site.order.length], [1, 10]);

    // By its key, this page has scores of others before it.
    await tile("archive/news/7, waiting").click();
    await tile("archive/news/7, waiting at the front").waitFor();
    site.peak = 0;
    site.release();
    await site.holds(1);
    await tile("archive/news/7, running").waitFor();
    assertEquals(site.order.slice(10), [`${urlOf("archive")}news/7`]);
    assertEquals(site.peak, 1);
  });

  it("stops, starts and reorders by keyboard alone", async () => {
    await using session = await open();
    const { page, site, tile, shows, urlOf } = session;
    const press = async (...keys) => {
      for (const key of keys) await page.keyboard.press(key);
    };
    await press("Tab", "Enter");
    await shows("state", "Stopped");
    site.release();
    await shows("running", 0);
    assertEquals(site.order.length, 4);

    await press("Tab", "Tab", "Home", "ArrowRight");
    await shows("maxGo", 1);
    // Past the orders and the first card, each of which is one tab stop.
    await press("Tab", "Tab", "Tab", "End", "ArrowUp", "ArrowDown");
    await press("ArrowLeft", "Space");
    const label = await tile("at the front").getAttribute("aria-label");
    const [, path] = /^archive\/(\w+\/[67]),/.exec(label);
    await shows("message", `archive/${path} moved to the front.`);

    await press(...Array(5).fill("Shift+Tab"), "Space");
    await site.holds(1);
    assertEquals(site.order.slice(4), [urlOf("archive") + path]);
  });

  it("crawls anew in the chosen order", async () => {
    await using session = await open();
    const { page, site } = session;
    await page.getByRole("slider").fill("1");
    site.order = [];
    await page.getByRole("radio", { name: "LIFO" }).check();
    await site.holds(5);
    assertMatch(site.order[0], /\/news\/7$/);
  });

  it("ends with the broken links, plots, and page text as text, at phone width", async () => {
    await using session = await open({ viewport: { width: 320, height: 640 } });
    const { page, site, tile, shows } = session;
    await page.getByRole("slider").fill("16");
    site.openUp();
    await shows("message", "Done: 169 URLs checked, 3 broken.");
    assertEquals(
      (await page.locator("#broken code").allTextContents()).sort(),
      ["archive/recipes/lost", "docs/guides/install", "docs/news/2019"],
    );
    for (const line of ["#length-line", "#running-line"]) {
      assert(await page.$eval(line, (path) => path.getBBox().height > 10));
    }

    await tile("docs/basics/1, ok").focus();
    assertEquals(
      await page.locator("#detail q").textContent(),
      "Why <img src=x onerror=alert(1)> is only text",
    );
    assertEquals(await page.locator("img").count(), 0);
    assertEquals(await page.$eval("html", (html) => html.scrollWidth), 320);

    site.holding = true;
    await page.getByRole("button", { name: "Start", exact: true }).click();
    await site.holds(16);
    await shows("state", "Crawling");
  });

  it("is served by deno task browser, and shows the limit that it finds", async () => {
    await using task = spawn([Deno.execPath(), "task", "-q", "browser"]);
    const [url] = await task.printed(/http:\S+(?= )/);
    await using browser = await launchChromium();
    const page = await browser.newPage();
    await page.goto(url);
    await page.getByRole("button", { name: "shop/, ok" }).waitFor();
    assertEquals(await page.getByRole("toolbar").count(), 4);

    const shop = page.locator(".host", { hasText: "503 beyond 3 at once" });
    await shop.getByText(/^[23] at once, /).waitFor();
    await shop.getByText(/^waits (at its limit|for its rate)$/).waitFor();
  });
});
