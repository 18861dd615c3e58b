// The crawl that the terminal and the browser share. Every request is one task:
// its host is the task's group, and its depth is the task's key.

import {
  Dispatch,
  GroupQueue,
  type Queue,
  type TaskInfo,
} from "@maxgo/dispatch";
import { MAX_REDIRECTS, Page, type PageState } from "./page.ts";
import { explain, read, request, RETRY, retryAfter } from "./request.ts";
import { readRobots, type Robots } from "./robots.ts";

/** A host that asks for a longer wait than this is left alone for good. */
const MAX_WAIT = 5 * 60_000;

/** The limits of a crawl, and who hears of its progress. */
export interface CrawlOptions {
  maxGo: number;
  /** How many requests one host may have at once. */
  perHost: number;
  /** How many requests one host may get in a second. */
  rate: number;
  /** How many links to follow from a start URL. Default: no limit. */
  depth?: number | undefined;
  /** The limit for one request, body included. Default: 15,000 ms. */
  timeout?: number | undefined;
  /** A queue to use instead of the polite one. It has no limits for a host. */
  queue?: Queue | undefined;
  signal?: AbortSignal | undefined;
  onPage?: ((page: Page) => void) | undefined;
  onNote?: ((note: string) => void) | undefined;
}

/** Follows the links of some origins, politely, and requests each URL once. */
export class Crawl {
  readonly dispatch: Dispatch;
  readonly pages = new Map<string, Page>();
  readonly starts: Page[];
  readonly #options: CrawlOptions;
  readonly #hosts: GroupQueue;
  /** The origins that may be requested, and their rules once those are known. */
  readonly #origins = new Map<string, Robots | undefined>();
  /** For each host, the means to cancel its tasks, also those yet to come. */
  readonly #quitters = new Map<string, AbortController>();
  #frontKey = 0;

  constructor(urls: string[], options: CrawlOptions) {
    const { maxGo, perHost, rate, timeout = 15_000, queue, signal } = options;
    this.#options = options;
    this.#hosts = new GroupQueue({
      maxGo: perHost,
      rate: { limit: 1, interval: 1000 / rate },
    });
    this.dispatch = new Dispatch({
      maxGo,
      queue: queue ?? this.#hosts,
      timeout,
      retry: RETRY,
      signal,
      onError: (_error, task) => this.#ended("broken", task),
    });
    this.dispatch.on("retrying", (task) => this.#ended("retrying", task));
    this.dispatch.on("cancelled", (task) => this.#ended("unchecked", task));

    for (const { origin, host } of urls.map((url) => new URL(url))) {
      this.#origins.set(origin, undefined);
      this.#quitters.set(host, new AbortController());
    }
    this.starts = [...new Set(urls)].map((url) => this.#page(url));
  }

  /** Reads each origin's robots.txt, and then crawls until nothing is left. */
  async run(): Promise<void> {
    await using dispatch = this.dispatch;
    const files = [...this.#origins.keys()]
      .map((origin) => this.#page(`${origin}/robots.txt`));
    for (const file of files) this.#seekRobots(file, 0);
    await dispatch.idle();

    for (const file of files) this.#obey(new URL(file.url), readRobots(file));
    for (const page of this.starts) this.#reach(page, 0);
    await dispatch.idle();
  }

  /** Moves a waiting page ahead of all others, if the queue goes by keys. */
  promote(page: Page): boolean {
    const moved = this.dispatch.setKey(page.id, --this.#frontKey);
    page.promoted ||= moved;
    return moved;
  }

  #enqueue(page: Page, key: number, then: () => void): void {
    if (page.state !== "found") return;
    const { origin, host } = new URL(page.url);
    const robots = this.#origins.get(origin);
    if (robots?.failure) return this.#set(page, "unchecked", robots.failure);
    if (robots?.allows(page.url) === false) {
      return this.#set(page, "disallowed");
    }
    const { aborted, reason } = this.#options.signal ?? {};
    if (aborted) return this.#set(page, "unchecked", explain(reason));

    this.#set(page, "waiting");
    page.id = this.dispatch.enqueue(async ({ signal }) => {
      await this.#visit(page, signal);
      then();
    }, {
      key,
      group: host,
      name: page.url,
      signal: this.#quitters.get(host)!.signal,
    });
  }

  async #visit(page: Page, signal: AbortSignal): Promise<void> {
    const { origin, host } = new URL(page.url);
    page.status = undefined;
    this.#set(page, "running");
    const response = await request(page.url, signal);
    page.status = response.status;
    this.#pause(host, retryAfter(response), "Retry-After");

    const mayBeRobots = page.depth === Infinity;
    const content = await read(response, mayBeRobots);
    signal.throwIfAborted();
    // A site that has moved whole needs no word about its robots.txt.
    if (response.ok) this.#note(this.#origins.get(origin)?.notes.pop());
    if (content.truncated) this.#note(`${page.url} is huge: read in part`);
    if (mayBeRobots) page.text = content.text;
    page.title = content.title ?? "";
    page.links = content.links?.map((url) => this.#page(url)) ?? [];
    if (content.redirect) page.redirect = this.#page(content.redirect);
    this.#set(page, response.ok ? "ok" : "redirected");
  }

  #seekRobots(page: Page, hops: number): void {
    this.#enqueue(page, 0, () => {
      if (!page.redirect || hops === MAX_REDIRECTS) return;
      this.#seekRobots(page.redirect, hops + 1);
    });
  }

  #obey({ origin, host }: URL, robots: Robots): void {
    this.#origins.set(origin, robots);
    // The http and the https origin of a host share its rate.
    const interval = Math.max(
      ...[...this.#origins]
        .filter(([other]) => new URL(other).host === host)
        .map(([, rules]) => rules?.delay ?? 0),
    );
    if (interval <= 1000 / this.#options.rate) return;
    this.#pause(host, interval, "Crawl-delay");
    if (interval > MAX_WAIT) return;
    this.#hosts.configure(host, { rate: { limit: 1, interval } });
  }

  #pause(host: string, wait: number, cause: string): void {
    if (wait === 0) return;
    const asks = `${host} asks for a wait of ${wait / 1000} s (${cause})`;
    if (wait > MAX_WAIT) return this.#quitters.get(host)!.abort(asks);
    this.#hosts.pause(host, wait);
    this.#note(asks);
  }

  /**
   * Takes note of a way to a page. A slow host can reveal a shorter way late,
   * which brings the page, and all that lies behind it, nearer.
   */
  #reach(first: Page, depth: number, hops = 0): void {
    const ways: Way[] = [[first, depth, hops]];
    for (const [page, depth, hops] of ways) {
      if (depth >= page.depth && hops >= page.hops) continue;
      page.depth = Math.min(depth, page.depth);
      page.hops = Math.min(hops, page.hops);
      if (page.depth > (this.#options.depth ?? Infinity)) continue;
      if (page.hops > MAX_REDIRECTS) continue;

      if (!page.promoted) this.dispatch.setKey(page.id, page.depth);
      this.#enqueue(page, page.depth, () => {
        for (const way of waysFrom(page)) this.#reach(...way);
      });
      for (const way of waysFrom(page)) ways.push(way);
    }
  }

  #page(url: string): Page {
    let page = this.pages.get(url);
    if (page) return page;
    this.pages.set(url, page = new Page(url));
    const parsed = URL.parse(url);
    if (!parsed) this.#set(page, "broken", "Not a valid URL");
    else if (!this.#origins.has(`${parsed.protocol}//${parsed.host}`)) {
      this.#set(page, "outside");
    }
    return page;
  }

  #ended(state: PageState, { name, error }: TaskInfo): void {
    this.#set(this.pages.get(name!)!, state, explain(error));
  }

  #set(page: Page, state: PageState, reason = ""): void {
    Object.assign(page, { state, reason });
    this.#options.onPage?.(page);
  }

  #note(note: string | undefined): void {
    if (note) this.#options.onNote?.(note);
  }
}

type Way = [page: Page, depth: number, hops: number];

/** A link leads one level deeper, and a redirect stays on its level. */
function waysFrom({ redirect, links, depth, hops }: Page): Way[] {
  if (redirect) return [[redirect, depth, hops + 1]];
  return links.map((link) => [link, depth + 1, 0]);
}
