// The crawl that the terminal and the browser share. Every request is one task:
// its host is the task's group, and its depth is the task's key.

import {
  Dispatch,
  GroupQueue,
  type Queue,
  type TaskInfo,
} from "@maxgo/dispatch";
import type { Content } from "./content.ts";
import { CookieJar } from "./cookies.ts";
import { MAX_REDIRECTS, Page, type PageState } from "./page.ts";
import {
  explain,
  headersFor,
  HttpError,
  read,
  RETRY,
  retryAfter,
} from "./request.ts";
import { readRobots, type Robots } from "./robots.ts";

/** A host that asks for a longer wait than this is left alone for good. */
const MAX_WAIT = 5 * 60_000;

/** Cookies that change with every answer must not keep a crawl going. */
const MAX_VISITS = 3;

/** The limits of a crawl, and who hears of its progress. */
export interface CrawlOptions {
  maxGo: number;
  /** How many requests one host may have at once. */
  perHost: number;
  /** How many requests one host may get in a second. */
  rate: number;
  /** How many links to follow from a start URL. Default: no limit. */
  depth?: number | undefined;
  /** Whether to check images, scripts and styles too. */
  assets?: boolean | undefined;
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
  readonly #cookies = new CookieJar();
  readonly #robotsFiles: Page[];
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
      onError: (error, { name }) => this.#failed(this.pages.get(name!)!, error),
    });
    this.dispatch.on("retrying", (task) => this.#ended("retrying", task));
    this.dispatch.on("cancelled", (task) => this.#ended("unchecked", task));

    for (const { origin, host } of urls.map((url) => new URL(url))) {
      this.#origins.set(origin, undefined);
      this.#quitters.set(host, new AbortController());
    }
    this.starts = [...new Set(urls)].map((url) => this.#page(url));
    this.#robotsFiles = [...this.#origins.keys()]
      .map((origin) => this.#page(`${origin}/robots.txt`));
  }

  /** Reads each origin's robots.txt, and then crawls until nothing is left. */
  async run(): Promise<void> {
    await using _ = this.dispatch;
    this.#seekRobots();
    await this.#finish((page) => page.state === "redirected");

    for (const file of this.#robotsFiles) {
      this.#obey(new URL(file.url), readRobots(file));
    }
    for (const page of this.starts) this.#reach(page, 0);
    await this.#finish(({ state, depth, refresh }) =>
      depth < Infinity && Boolean(refresh || /redirected|broken/.test(state))
    );
  }

  /** Moves a waiting page ahead of all others, if the queue goes by keys. */
  promote(page: Page): boolean {
    const moved = this.dispatch.setKey(page.id, --this.#frontKey);
    page.promoted ||= moved;
    return moved;
  }

  /**
   * Waits until nothing is left. A site may turn a visitor away until it has a
   * cookie, so a doubtful page is asked for again if the request would differ.
   */
  async #finish(isDoubtful: (page: Page) => boolean): Promise<void> {
    await this.dispatch.idle();
    const again = [...this.pages.values()].filter((page) => {
      const { cookie, asAsset, times } = page.asked;
      if (times === 0 || times === MAX_VISITS || !isDoubtful(page)) return;
      return asAsset !== page.isAsset ||
        cookie !== this.#cookies.header(new URL(page.url));
    });
    if (again.length === 0 || this.dispatch.closed) return;
    for (const page of again) {
      page.asked.times++;
      page.state = "found";
      this.#enqueue(page);
    }
    await this.#finish(isDoubtful);
  }

  #enqueue(page: Page): void {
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
      if (page.depth === Infinity) this.#seekRobots();
      else for (const way of waysFrom(page)) this.#reach(...way);
    }, {
      key: page.depth === Infinity ? 0 : page.depth,
      group: host,
      name: page.url,
      signal: this.#quitters.get(host)!.signal,
    });
  }

  async #visit(page: Page, signal: AbortSignal): Promise<void> {
    const url = new URL(page.url);
    const cookie = this.#cookies.header(url);
    page.asked = {
      cookie,
      asAsset: page.isAsset,
      times: page.asked.times || 1,
    };
    page.status = page.redirect = page.refresh = undefined;
    this.#set(page, "running");
    const headers = headersFor(page, cookie);
    const response = await fetch(url, { signal, headers, redirect: "manual" });
    page.status = response.status;
    this.#cookies.store(url, response.headers);
    this.#pause(url.host, retryAfter(response), "Retry-After");

    const { assets = false } = this.#options;
    const mayBeRobots = page.depth === Infinity;
    const content = await read(response, { css: assets, text: mayBeRobots });
    signal.throwIfAborted();
    // A site that has moved whole needs no word about its robots.txt.
    if (response.ok) this.#note(this.#origins.get(url.origin)?.notes.pop());
    if (mayBeRobots) page.text = content.text;
    this.#record(page, content, response.ok);
  }

  #record(page: Page, content: Content, ok: boolean): void {
    const { title = "", links = [], redirect, refresh, unreadable } = content;
    if (page.asked.asAsset && content.isPage) {
      return this.#set(page, "broken", "An HTML page in place of an asset");
    }
    const assets = this.#options.assets && content.assets || [];
    page.title = title;
    page.charsetIsGuess = content.charsetIsGuess ?? false;
    page.links = links.map((url) => this.#page(url, page));
    page.assets = assets.map((url) => this.#page(url, page, true));
    if (refresh) page.refresh = this.#page(refresh);
    if (redirect) {
      page.redirect = this.#page(redirect, page.referrer, page.isAsset);
    }
    if (!unreadable) return this.#set(page, ok ? "ok" : "redirected");
    this.#set(page, "unchecked", unreadable);
    if (page.depth < Infinity) {
      this.#note(`${page.url} is unchecked: ${unreadable}`);
    }
  }

  /** Requests each robots.txt, or what its redirects have led to so far. */
  #seekRobots(): void {
    for (const { destination } of this.#robotsFiles) {
      if (destination) this.#enqueue(destination);
    }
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
      this.#enqueue(page);
      for (const way of waysFrom(page)) ways.push(way);
    }
  }

  #page(url: string, referrer?: Page, isAsset = false): Page {
    const known = this.pages.get(url);
    const page = known ?? new Page(url);
    page.referrer ??= referrer;
    page.isAsset &&= isAsset;
    if (known) return page;
    this.pages.set(url, page);
    const parsed = URL.parse(url);
    if (!parsed) this.#set(page, "broken", "Not a valid URL");
    else if (!this.#origins.has(`${parsed.protocol}//${parsed.host}`)) {
      this.#set(page, "outside");
    }
    return page;
  }

  #failed(page: Page, error: unknown): void {
    if (error instanceof HttpError && error.isRefusal) {
      this.#set(page, "unchecked", error.message);
    } else if (page.referrer?.charsetIsGuess && /%[89A-F]/.test(page.url)) {
      this.#set(page, "unchecked", `${page.referrer.url} names no charset`);
    } else this.#set(page, "broken", explain(error));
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

/** A link leads one level deeper. A redirect or an asset stays on its level. */
function waysFrom(page: Page): Way[] {
  const { redirect, links, assets, depth, hops, isAsset } = page;
  if (redirect) return [[redirect, depth, hops + 1]];
  return [
    ...links.map((link): Way => [link, depth + 1, 0]),
    // Styles that import each other without end are cut off as redirects are.
    ...assets.map((asset): Way => [asset, depth, isAsset ? hops + 1 : 0]),
  ];
}
