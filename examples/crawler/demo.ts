// What the crawl of the built-in site does on its way, to show that it can.

import type { Crawl } from "./crawl.ts";
import { limitOf } from "./limits.ts";

/** The built-in site can take more than a stranger's. */
export const DEMO_LIMITS = { maxGo: 8, perHost: 8, rate: 50 };

/** Tells of each limit that is found, moves a page to the front, and raises `maxGo`. */
export function steer(crawl: Crawl, note: (text: string) => void): void {
  const { dispatch, queue, pages } = crawl;
  dispatch.on("retrying", ({ name, group }) => {
    const { status } = pages.get(name!)!;
    if (status === 500) return;
    note(`${group} answers ${status}: now ${limitOf(queue.get(group!)!)}`);
  });
  dispatch.on("succeeded", () => {
    const { succeeded } = dispatch.stats();
    if (succeeded === 30) {
      const last = [...pages.values()]
        .findLast((page) => page.state === "waiting");
      if (!last || !crawl.promote(last)) return;
      note(`setKey: ${last.url} goes first, of ${dispatch.length} that wait`);
    } else if (succeeded === 70) {
      note(`maxGo: from ${dispatch.maxGo} to ${dispatch.maxGo *= 3}`);
    }
  });
}
