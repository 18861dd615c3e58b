// The crawl that the terminal and the browser share. `limitFetch` limits and
// retries its requests, and a page's depth is the key of its request.

import { type Dispatch, GroupQueue } from "@maxgo/dispatch";
import { type LimitedFetch, limitFetch } from "@maxgo/dispatch/fetch";
import type { Content } from "./content.ts";
import { CookieJar } from "./cookies.ts";
import { MAX_REDIRECTS, Page, type PageState } from "./page.ts";
import {
  explain,
  headersFor,
  isBusy,
  isNoVerdict,
  read,
  retryAfter,
  shouldRetry,
} from "./request.ts";
import { readRobots, type Robots } from "./robots.ts";

/** Cookies that change with every answer must not keep a crawl going. */
const MAX_VISITS = 3;

/** The limits of a crawl, and who hears of its progress. */
export interface CrawlOptions {
  maxGo: number;
  /** The most requests that one host may have at once. */
  perHost: number;
  /** The most requests that one host may get in a second. */
  rate: number;
  /** How many links to follow from a start URL. Default: no limit. */
  depth?: number | undefined;
  /** Whether to check images, scripts and styles too. */
  assets?: boolean | undefined;
  /** The longest silence of a request. Default: 15,000 ms. */
  timeout?: number | undefined;
  /** A host that holds the crawl up for longer is left. Default: 5 minutes. */
  maxWait?: number | undefined;
  /** The key of a page's request. Default: its depth. */
  keyOf?: ((page: Page) => number) | undefined;
  signal?: AbortSignal | undefined;
  onPage?: ((page: Page) => void) | undefined;
  onNote?: ((note: string) => void) | undefined;
}

/** Follows the links of some origins, politely, and requests each URL once. */
export class Crawl {
  readonly dispatch: Dispatch;
  readonly queue: GroupQueue;
  readonly pages = new Map<string, Page>();
  readonly starts: Page[];
  readonly #options: CrawlOptions & { timeout: number; maxWait: number };
  readonly #fetch: LimitedFetch;
  /** The origins that may be requested, and their rules once those are known. */
  readonly #origins = new Map<string, Robots | undefined>();
  /** For each host, the means to end its requests, also those yet to come. */
  readonly #quitters = new Map<string, AbortController>();
  /** Since when a host has given nothing but refusals, or silence. */
  readonly #failingSince = new Map<string, number>();
  readonly #robotsFiles: Page[];
  readonly #cookies = new CookieJar();
  readonly #visits = new Set<Promise<void>>();
  #frontKey = -1e9;

  constructor(urls: string[], options: CrawlOptions) {
    const { maxGo, perHost, rate, signal } = options;
    const { timeout = 15_000, maxWait = 300_000 } = options;
    this.#options = { ...options, timeout, maxWait };
    this.queue = new GroupQueue({ rate: { limit: 1, interval: 1000 / rate } });
    this.#fetch = limitFetch({
      maxGo,
      perHost,
      queue: this.queue,
      idleTimeout: timeout,
      maxPause: maxWait,
      shouldRetry,
      fetch: (url, init) => this.#send(this.pages.get(url)!, init),
    });
    this.dispatch = this.#fetch.dispatch;
    this.dispatch.on("retrying", ({ name, group }) => {
      const page = this.pages.get(name!)!;
      this.#set(page, "retrying", `${page.status ?? "no answer"}`);
      if (!page.status) this.#hostFailed(group!);
    });

    for (const { origin, host } of urls.map((url) => new URL(url))) {
      this.#origins.set(origin, undefined);
      this.#quitters.set(host, new AbortController());
    }
    signal?.addEventListener("abort", () => {
      for (const quitter of this.#quitters.values()) {
        quitter.abort(signal.reason);
      }
    });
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

  /** Moves a waiting page ahead of all others. */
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
    for (const visit of this.#visits) await visit;
    const again = [...this.pages.values()].filter((page) => {
      const { cookie, asAsset, times } = page.asked;
      if (times === 0 || times === MAX_VISITS || !isDoubtful(page)) return;
      return asAsset !== page.isAsset ||
        cookie !== this.#cookies.header(new URL(page.url));
    });
    if (again.length === 0 || this.#options.signal?.aborted) return;
    for (const page of again) {
      page.asked.times++;
      page.state = "found";
      this.#enqueue(page);
    }
    await this.#finish(isDoubtful);
  }

  #enqueue(page: Page): void {
    if (page.state !== "found") return;
    const robots = this.#origins.get(new URL(page.url).origin);
    if (robots?.failure) return this.#set(page, "unchecked", robots.failure);
    if (robots?.allows(page.url) === false) {
      return this.#set(page, "disallowed");
    }
    const visit = this.#visit(page).then(() => {
      if (page.depth === Infinity) this.#seekRobots();
      else for (const way of waysFrom(page)) this.#reach(...way);
      this.#visits.delete(visit);
    });
    this.#visits.add(visit);
  }

  async #visit(page: Page, isRepeat = false): Promise<void> {
    const { origin, host } = new URL(page.url);
    const { signal } = this.#quitters.get(host)!;
    const { assets: css = false, timeout } = this.#options;
    const text = page.depth === Infinity;
    const task = { key: this.#keyOf(page), name: page.url };
    const answer = this.#fetch(page.url, { signal, redirect: "manual", task });
    page.id = answer.id;
    this.#set(page, "waiting");
    let response: Response | undefined;
    try {
      response = await answer;
      const content = await read(response, { css, text, time: 4 * timeout });
      // A site that has moved whole needs no word about its robots.txt.
      if (response.ok) this.#note(this.#origins.get(origin)?.notes.pop());
      if (text) page.text = content.text;
      this.#record(page, content, response.ok);
    } catch (error) {
      if (signal.aborted || isNoVerdict(error)) {
        this.#set(page, "unchecked", explain(signal.reason ?? error));
      } else if (response?.ok && !isRepeat) {
        // `limitFetch` retries nothing once it has handed over the response.
        await this.#visit(page, true);
      } else if (page.referrer?.charsetIsGuess && /%[89A-F]/.test(page.url)) {
        this.#set(page, "unchecked", `${page.referrer.url} names no charset`);
      } else this.#set(page, "broken", explain(error));
    }
  }

  /** Makes one attempt, with the cookies that there are by now. */
  async #send(page: Page, init?: RequestInit): Promise<Response> {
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
    const response = await fetch(url, { ...init, headers });
    page.status = response.status;
    this.#cookies.store(url, response.headers);
    this.#heed(url.host, retryAfter(response), "Retry-After");
    if (isBusy(response.status)) this.#hostFailed(url.host);
    else this.#failingSince.delete(url.host);
    return response;
  }

  /** `limitFetch` would keep probing a host that never recovers, page by page. */
  #hostFailed(host: string): void {
    const since = this.#failingSince.get(host) ?? Date.now();
    this.#failingSince.set(host, since);
    if (Date.now() - since <= this.#options.maxWait) return;
    this.#quitters.get(host)!.abort(`${host} serves no request`);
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
    this.#heed(host, interval, "Crawl-delay");
    if (interval > this.#options.maxWait) return;
    this.queue.pause(host, interval);
    this.queue.configure(host, { rate: { limit: 1, interval } });
  }

  /** Tells of a wait that a host asks for, or leaves it if that is too long. */
  #heed(host: string, wait: number, cause: string): void {
    const asks = `${host} asks for a wait of ${wait / 1000} s (${cause})`;
    if (wait > this.#options.maxWait) this.#quitters.get(host)!.abort(asks);
    else if (wait > 0) this.#note(asks);
  }

  #keyOf(page: Page): number {
    if (page.depth === Infinity) return 0;
    return this.#options.keyOf?.(page) ?? page.depth;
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

      if (!page.promoted) this.dispatch.setKey(page.id, this.#keyOf(page));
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
