// What the crawl of the built-in site does on its way, to show that it can.

import type { Crawl } from "./crawl.ts";

/** The built-in site can take more than a stranger's. */
export const DEMO_LIMITS = { maxGo: 4, perHost: 4, rate: 40 };

/** Moves a page to the front of the queue, and later raises the limit. */
export function steer(crawl: Crawl, note: (text: string) => void): void {
  const { dispatch } = crawl;
  dispatch.on("succeeded", () => {
    const { succeeded } = dispatch.stats();
    if (succeeded === 30) {
      const last = [...crawl.pages.values()]
        .findLast((page) => page.state === "waiting");
      if (!last || !crawl.promote(last)) return;
      note(`setKey: ${last.url} goes first, of ${dispatch.length} that wait`);
    } else if (succeeded === 70) {
      note(`maxGo: from ${dispatch.maxGo} to ${dispatch.maxGo *= 3}`);
    }
  });
}
