// The page's controls, wired to the dispatch of the terminal crawler's `Crawl`.

import { Crawl } from "../crawler/crawl.ts";
import type { Page } from "../crawler/page.ts";
import { brokenLinks, countChecked } from "../crawler/report.ts";
import type { Host } from "../crawler/site.ts";
import { Board } from "./board.ts";
import { copy, fill, find } from "./dom.ts";
import { Plot } from "./plot.ts";

/** Each order is a way to give a page its key. Lower keys go first. */
const ORDERS: Record<string, [keyOf: (page: Page) => number, hint: string]> = {
  Depth: [(page) => page.depth, "Shallow pages go first."],
  FIFO: [() => 0, "The oldest link goes first."],
  LIFO: [() => --lastKey, "The newest link goes first."],
};

const hosts: Host[] = await (await fetch("hosts.json")).json();
const slider = find<HTMLInputElement>("#max-go");
const board = new Board(hosts, promote);
const plot = new Plot();
let current: AbortController | undefined;
let crawl: Crawl;
let lastKey = 0;

function say(message: string): void {
  fill(document, { message });
}

/** Ends the crawl that there is, and begins a new one. */
async function restart(): Promise<void> {
  current?.abort();
  const { signal } = current = new AbortController();
  const order = find<HTMLInputElement>("[name=order]:checked").value;
  const [keyOf, hint] = ORDERS[order];
  board.clear();
  plot.clear();
  fill(document, { hint });
  say("Click a waiting tile to move it to the front.");

  crawl = new Crawl(hosts.map(({ url }) => url), {
    maxGo: slider.valueAsNumber,
    // A browser opens no more connections than this to one host.
    perHost: 6,
    rate: 50,
    keyOf,
    signal,
    onPage: (page) => signal.aborted || board.show(page),
  });
  crawl.dispatch.on("changed", render);
  render();
  await crawl.run();
  if (signal.aborted) return;
  plot.add(crawl.dispatch);
  const checked = countChecked(crawl);
  say(
    checked
      ? `Done: ${checked} URLs checked, ${brokenLinks(crawl).length} broken.`
      : "The site does not answer. Is deno task browser still running?",
  );
}

function promote(page: Page): void {
  const path = board.label(page.url);
  if (crawl.promote(page)) {
    board.show(page);
    say(`${path} moved to the front.`);
  } else say(`${path} is not waiting.`);
}

function render(): void {
  const { running, length, maxLength, started, closed } = crawl.dispatch;
  const broken = brokenLinks(crawl);
  const held = !started || slider.valueAsNumber === 0;
  const state = closed ? "Done" : held ? "Stopped" : "Crawling";
  document.body.dataset.state = state;
  fill(document, {
    state,
    toggle: started && !closed ? "Stop" : "Start",
    maxGo: slider.value,
    done: countChecked(crawl),
    running,
    length,
    maxLength,
    broken: broken.length,
  });

  board.showLimits(crawl.queue);

  const list = find("#broken");
  if (list.children.length === broken.length) return;
  list.replaceChildren(...broken.map(({ url, reason, foundOn }) => {
    const item = copy("#broken-link");
    const [link, source] = [url, foundOn[0]].map((url) => board.label(url));
    fill(item, { reason, link, source });
    return item;
  }));
}

slider.addEventListener("input", () => {
  crawl.dispatch.maxGo = slider.valueAsNumber;
});
find("#toggle").addEventListener("click", () => {
  const { dispatch } = crawl;
  if (dispatch.closed) restart();
  else if (dispatch.started) dispatch.stop();
  else dispatch.start();
});
find("#restart").addEventListener("click", restart);
find("#orders").addEventListener("change", restart);

restart();
setInterval(() => {
  const { closed, started, running } = crawl.dispatch;
  if (closed) return;
  if (started || running) plot.add(crawl.dispatch);
  render();
}, Plot.STEP);
