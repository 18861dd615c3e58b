// What a site's robots.txt allows, after RFC 9309.

import robotsParser from "robots-parser";
import type { Page } from "./page.ts";
import { isPassing, USER_AGENT } from "./request.ts";

/** The RFC asks for at least 500 KiB. Each rule costs time for each URL. */
const MAX_LENGTH = 512 * 1024;

/** The package's types describe an ES module, which it is not. */
const parse = robotsParser as unknown as (url: string, text: string) => {
  isAllowed(url: string, agent: string): boolean | undefined;
  getCrawlDelay(agent: string): number | undefined;
};

/** The rules of one origin. */
export interface Robots {
  allows(url: string): boolean;
  /** The least time between two requests, in milliseconds. */
  delay: number;
  /** Why the rules are unknown, in which case nothing may be requested. */
  failure?: string | undefined;
  /** What the user is yet to be told. */
  notes: string[];
}

/** Reads the rules from the page of a robots.txt whose requests have ended. */
export function readRobots(page: Page): Robots {
  const end = page.destination;
  const text = end?.text?.slice(0, MAX_LENGTH) ?? "";
  const rules = parse(page.url, unescapePlain(text));
  const robots: Robots = {
    allows: (url) => rules.isAllowed(unescapePlain(url), USER_AGENT) !== false,
    delay: Math.max(0, rules.getCrawlDelay(USER_AGENT) ?? 0) * 1000,
    notes: [],
  };
  if (!end || end.state === "outside") {
    const where = end ? "out of the given origins" : "without end";
    robots.notes.push(`${page.url} redirects ${where}: it counts as missing`);
  } else if (end.text === undefined && /unchecked|broken/.test(end.state)) {
    const { state, status = 0, reason } = end;
    const missing = status >= 300 && !isPassing(status);
    if (state === "unchecked" || !missing) {
      robots.failure = status ? `robots.txt: ${reason}` : reason;
    }
  }
  return robots;
}

/** Rules and URLs match however they spell a plain character: `%7E` is `~`. */
function unescapePlain(text: string): string {
  return text.replace(/%[2-7][\da-f]/gi, (escape) => {
    const character = decodeURIComponent(escape);
    return /[\w.~-]/.test(character) ? character : escape;
  });
}
