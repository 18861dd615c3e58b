// What a crawl has found so far.

import type { Crawl } from "./crawl.ts";
import type { Page, PageState } from "./page.ts";

/** A link that leads to no page. */
export interface BrokenLink {
  url: string;
  reason: string;
  /** The last status on its way, if there was an answer. */
  status: number | null;
  /** Where its redirects end, if it has any and they do. */
  redirectsTo: string | null;
  foundOn: string[];
}

/** The outcome of a crawl, as `--json` prints it. */
export interface Report {
  /** How many URLs have their final answer. */
  checked: number;
  broken: BrokenLink[];
  /** URLs that were due, and got no answer: why, and how many. */
  unchecked: Record<string, number>;
  /** URLs that were left out on purpose. */
  skipped: { outside: number; disallowed: number; tooDeep: number };
  /** The start URLs from which nothing could be crawled. */
  failedStarts: { url: string; reason: string }[];
  retries: number;
  maxLength: number;
}

/** The pages that links lead to, which robots.txt mostly is not. */
function linkedPages(crawl: Crawl): Page[] {
  return [...crawl.pages.values()].filter((page) => page.depth < Infinity);
}

/** Whether a page has its final answer. */
export function isChecked({ id, state }: Page): boolean {
  return id > 0 && ["ok", "redirected", "broken"].includes(state);
}

/** Counts the URLs that have their final answer. */
export function countChecked(crawl: Crawl): number {
  return linkedPages(crawl).filter(isChecked).length;
}

/** Sums a crawl up. */
export function report(crawl: Crawl): Report {
  const pages = linkedPages(crawl);
  const inState = (state: PageState) =>
    pages.filter((page) => page.state === state);
  const unchecked: Record<string, number> = {};
  for (const { reason } of inState("unchecked")) {
    unchecked[reason] = (unchecked[reason] ?? 0) + 1;
  }
  const { retried, maxLength } = crawl.dispatch.stats();
  return {
    checked: countChecked(crawl),
    broken: brokenLinks(crawl),
    unchecked,
    skipped: {
      outside: inState("outside").length,
      disallowed: inState("disallowed").length,
      tooDeep: inState("found").filter((page) => page.hops === 0).length,
    },
    failedStarts: crawl.starts.flatMap((page) => {
      const reason = whyNoStart(page);
      return reason ? [{ url: page.url, reason }] : [];
    }),
    retries: retried,
    maxLength,
  };
}

/** Lists the broken links by URL, each with the pages that hold it. */
export function brokenLinks(crawl: Crawl): BrokenLink[] {
  const found = new Map<Page, BrokenLink>();
  for (const source of linkedPages(crawl)) {
    for (const page of new Set([...source.links, ...source.assets])) {
      const end = page.destination;
      if (end && end.state !== "broken") continue;
      const link = found.get(page) ?? {
        url: page.url,
        reason: end?.reason ?? "Too many redirects",
        status: (end ?? page).status ?? null,
        redirectsTo: end && end !== page ? end.url : null,
        foundOn: [],
      };
      found.set(page, link);
      link.foundOn.push(source.url);
    }
  }
  for (const link of found.values()) link.foundOn.sort();
  return [...found.values()].sort((a, b) => a.url < b.url ? -1 : 1);
}

function whyNoStart(page: Page): string {
  const end = page.destination;
  if (!end) return "Too many redirects";
  if (end.state === "disallowed") return "robots.txt disallows it";
  const leadsIn = end.links.some((link) => link.state !== "outside");
  if (end.refresh && !leadsIn) {
    return `it forwards to ${end.refresh.url}, outside the given origins`;
  }
  if (end.state !== "outside") return leadsIn ? "" : end.reason;
  return `it redirects to ${end.url}, outside the given origins`;
}
