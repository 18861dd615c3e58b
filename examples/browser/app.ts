// The page's controls, wired to the dispatch of the terminal crawler's `Crawl`.

import {
  FifoQueue,
  LifoQueue,
  PriorityQueue,
  type Queue,
} from "@maxgo/dispatch";
import { Crawl } from "../crawler/crawl.ts";
import type { Page } from "../crawler/page.ts";
import { brokenLinks, countChecked } from "../crawler/report.ts";
import type { Host } from "../crawler/site.ts";
import { Board } from "./board.ts";
import { copy, fill, find } from "./dom.ts";
import { Plot } from "./plot.ts";

const QUEUES: Record<string, { make?: () => Queue; hint: string }> = {
  Group: { hint: "Shallow pages first, 4 a host. A 429 pauses its host." },
  Priority: {
    make: () => new PriorityQueue(),
    hint: "Shallow pages first, whatever their host.",
  },
  FIFO: { make: () => new FifoQueue(), hint: "Oldest first. Ignores keys." },
  LIFO: { make: () => new LifoQueue(), hint: "Newest first. Ignores keys." },
};

const hosts: Host[] = await (await fetch("hosts.json")).json();
const slider = find<HTMLInputElement>("#max-go");
const board = new Board(hosts, promote);
const plot = new Plot();
let current: AbortController | undefined;
let crawl: Crawl;

function chosenQueue(): string {
  return find<HTMLInputElement>("[name=queue]:checked").value;
}

function say(message: string): void {
  fill(document, { message });
}

/** Ends the crawl that there is, and begins a new one. */
async function restart(): Promise<void> {
  current?.abort();
  const { signal } = current = new AbortController();
  const { make, hint } = QUEUES[chosenQueue()];
  board.clear();
  plot.clear();
  fill(document, { hint });
  say("Click a waiting tile to move it to the front.");

  crawl = new Crawl(hosts.map(({ url }) => url), {
    maxGo: slider.valueAsNumber,
    perHost: 4,
    rate: 20,
    queue: make?.(),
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
  } else if (page.state === "waiting") {
    say(`${chosenQueue()} ignores keys. Choose Group or Priority to reorder.`);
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
find("#queues").addEventListener("change", restart);

restart();
setInterval(() => {
  const { closed, started, running } = crawl.dispatch;
  if (closed) return;
  if (started || running) plot.add(crawl.dispatch);
  render();
}, Plot.STEP);
