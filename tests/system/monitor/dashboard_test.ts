import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { Dispatch } from "@maxgo/dispatch";
import { Monitor } from "@maxgo/dispatch/monitor";
import { assert, assertEquals, assertNotEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { throwing, TOKEN, watched } from "../../portable/monitor/watched.ts";
import { launchChromium, NEEDS_CHROMIUM } from "../../support/chromium.ts";
import { bundle, tempFolder } from "../../support/commands.ts";
import { never } from "../../support/helpers.ts";
import { until } from "./until.ts";

const MARKUP = "<img src=x onerror=document.title='broken'>";

/** Serves `fetch`, opens the dashboard, and notes the requests and the errors. */
async function open(fetch, path = "/") {
  const urls = [];
  const errors = [];
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    (request) => fetch(request),
  );
  const browser = await launchChromium();
  const page = await browser.newPage();
  page.on("request", (request) => urls.push(request.url()));
  page.on("pageerror", (error) => errors.push(error.message));
  page.on("console", (message) => {
    const refused = message.text().startsWith("Failed to load resource");
    if (message.type() === "error" && !refused) errors.push(message.text());
  });
  const origin = `http://127.0.0.1:${server.addr.port}`;
  await page.goto(origin + path);
  const click = (name) =>
    page.getByRole("button", { name, exact: true }).click();
  return {
    page,
    click,
    sees: (text) => page.getByText(text).first().waitFor(),
    async enter(label, text) {
      await page.getByLabel(label, { exact: true }).fill(text);
      await page.keyboard.press("Enter");
    },
    async [Symbol.asyncDispose]() {
      await browser.close();
      await server.shutdown();
      assertEquals(errors, []);
      const strays = urls.filter((url) =>
        !url.startsWith(origin + path) || url.includes(TOKEN)
      );
      assertEquals(strays, []);
    },
  };
}

describe("Monitor dashboard", NEEDS_CHROMIUM, () => {
  it("resizes a dispatch, and shows a task named in markup as text", async () => {
    await using w = watched({ maxGo: 0 }, { token: TOKEN, basePath: "/admin" });
    w.hold({ name: MARKUP, group: MARKUP });
    w.crawl.enqueue(throwing(new Error(MARKUP)), { name: MARKUP });
    await using tab = await open(w.monitor.fetch, "/admin");
    const { page } = tab;
    await tab.enter("Token", TOKEN);
    await tab.sees("Nothing starts while maxGo is 0, and 2 tasks wait.");

    await page.getByLabel("maxGo").fill("10");
    // An update must not undo what was typed.
    w.hold();
    await tab.sees("3 tasks wait");
    await tab.click("Set");
    await tab.sees("2 / 10");
    assertEquals([w.crawl.maxGo, w.crawl.running], [10, 2]);
    await page.locator(".failures li").waitFor();
    assertEquals(await page.locator("li .name").allTextContents(), [
      MARKUP,
      "unnamed",
      MARKUP,
    ]);
    assertEquals(
      await page.locator(".failures .error").textContent(),
      `Error: ${MARKUP}`,
    );
    assertEquals(await page.locator("img").count(), 0);
    assertEquals(await page.title(), "Dispatch monitor");

    await tab.enter("maxGo", "-1");
    await tab.sees("maxGo must be an integer >= 0");
    assertEquals(w.crawl.maxGo, 10);
    await tab.enter("maxGo", "infinity");
    await tab.sees("2 / ∞");
    assertEquals(w.crawl.maxGo, Infinity);
  });

  it("stops, starts, and cancels a stuck task after asking", async () => {
    await using w = watched({ maxGo: 1 }, { token: TOKEN, stuckAfter: 0 });
    const first = w.hold({ name: "first" });
    w.hold({ name: "second" });
    w.hold({ name: "third", delay: 1e7 });
    await using tab = await open(w.monitor.fetch);
    await tab.enter("Token", TOKEN);
    await tab.sees("1 task is stuck. Every slot is taken, and 2 tasks wait.");
    await tab.page.locator("li").getByText("stuck").waitFor();

    await tab.click("Cancel task 1");
    await tab.click("Keep it");
    await tab.click("Stop");
    await tab.sees("Nothing starts while it is stopped");
    assertEquals([w.crawl.started, w.crawl.get(1).state], [false, "running"]);
    await tab.click("Cancel task 1");
    await tab.click("Cancel the task");
    await tab.sees("1 slot is held by cancelled or timed-out work");
    assertEquals(w.monitor.status("crawl", 1).state, "cancelled");

    await tab.click("Queued");
    await tab.sees("second");
    await tab.click("Delayed");
    await tab.sees("third");
    first.resolve();
    await tab.click("Start");
    await until(() => w.crawl.get(2).state === "running");
  });

  it("offers no Stop on a closed dispatch, where it would cancel", async () => {
    await using w = watched({ maxGo: 1 }, { token: TOKEN });
    w.hold();
    w.hold();
    w.crawl.close();
    await using tab = await open(w.monitor.fetch);
    await tab.enter("Token", TOKEN);
    await tab.sees("and 1 task waits.");
    assert(await tab.page.getByRole("button", { name: "Stop" }).isDisabled());
    await tab.sees("A maxGo of 0 would cancel what waits.");
  });

  it("wants the right token, and remembers it until the sign-out", async () => {
    await using w = watched({}, { token: TOKEN });
    await using tab = await open(w.monitor.fetch);
    await tab.enter("Token", "wrong");
    await tab.sees("The token is wrong");
    await tab.enter("Token", TOKEN);
    await tab.sees("No task is running or waiting.");
    await tab.page.reload();
    await tab.sees("No task is running or waiting.");
    await tab.click("Sign out");
    assertEquals(await tab.page.locator(".dispatch").count(), 0);
    await tab.page.reload();
    await tab.page.getByLabel("Token").waitFor();
  });

  it("plots live, tells of an outage, and recovers", async () => {
    await using w = watched({ maxGo: 0 });
    let down = false;
    await using tab = await open((request) =>
      down ? new Response("", { status: 502 }) : w.monitor.fetch(request)
    );
    await tab.sees("0 waiting");
    for (let i = 0; i < 40; i++) w.crawl.enqueue(() => {});
    await tab.sees("40 waiting");
    const lines = tab.page.locator(".line:not(.failed)");
    const height = (n) =>
      lines.nth(n).evaluate((path) => path.getBBox().height);
    assertEquals([await height(0), await height(1)], [0, 100]);
    w.crawl.maxGo = 1;
    await until(async () => await height(0) > 0);

    down = true;
    await tab.sees("The server answered 502. Last update");
    down = false;
    await tab.sees("Live");
  });

  it("has no controls without a token, fits a phone, and has a dark side", async () => {
    const crawl = new Dispatch({ onError() {} });
    const long = "x".repeat(300);
    using monitor = new Monitor({
      [MARKUP + long]: crawl,
      other: new Dispatch(),
    });
    crawl.enqueue(never, { name: long, group: long });
    crawl.enqueue(throwing(long), { name: long });
    await using tab = await open(monitor.fetch);
    const { page } = tab;
    await page.setViewportSize({ width: 320, height: 700 });
    await page.locator(".failures li").waitFor();
    await tab.sees("Read-only");
    assertEquals(await page.locator("h2:visible").allTextContents(), [
      MARKUP + long,
      "other",
    ]);
    assertEquals(
      await page.locator(":is(input, button):visible:not(.tabs *)").count(),
      0,
    );
    assert(await page.evaluate("document.documentElement.scrollWidth <= 320"));
    const colour = () =>
      page.evaluate("getComputedStyle(document.body).backgroundColor");
    const light = await colour();
    await page.emulateMedia({ colorScheme: "dark" });
    assertNotEquals(await colour(), light);
  });

  it("works from a minified bundle", async () => {
    await using folder = await tempFolder();
    const file = join(folder.path, "monitor.mjs");
    await bundle("monitor/mod.ts", file, { flags: ["--minify"] });
    const minified = await import(pathToFileURL(file).href);
    using monitor = new minified.Monitor({ crawl: new Dispatch(3) });
    await using tab = await open(monitor.fetch);
    await tab.sees("0 / 3");
  });
});
