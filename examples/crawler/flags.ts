// The command line.

import { parseArgs } from "node:util";
import { resolve } from "./urls.ts";

/** The limits for a real site, where no flag gives others. */
export const POLITE = { maxGo: 8, perHost: 2, rate: 5 };

/** What `--help` prints. */
export const HELP = `Usage: npm start -- [URL...] [flags]

Crawls the origins of the given URLs, and lists their broken links.
With no URL, it crawls a built-in site on loopback.

  --max-go N      requests at once, in all (default: ${POLITE.maxGo})
  --per-host N    the most at once, for each host (default: ${POLITE.perHost})
  --rate N        the most in a second, for each host (default: ${POLITE.rate})
  --depth N       links to follow from a start URL (default: no limit)
  --assets        also check the images, scripts and styles of those origins
  --json          print the summary as JSON, and progress on stderr
  --monitor PORT  serve a live dashboard on 127.0.0.1 (0: any free port)
  --help          print this

A host that refuses requests gets fewer: the crawler finds its limit.

Exit code: 0 no broken links, 1 broken links, 2 could not check, 130 Ctrl-C.`;

/** A mistake of the user's, which one line explains. */
export class UsageError extends Error {}

/** What the command line asks for. */
export interface Flags {
  urls: string[];
  maxGo?: number;
  perHost?: number;
  rate?: number;
  depth?: number;
  monitor?: number;
  assets?: true;
  json?: true;
  help?: true;
}

type NumberFlag = [
  field: "maxGo" | "perHost" | "rate" | "depth" | "monitor",
  what: string,
  test: (value: number) => boolean,
];

const from = (least: number, most = Infinity) => (value: number) =>
  Number.isInteger(value) && value >= least && value <= most;

const NUMBERS = new Map<string, NumberFlag>([
  ["max-go", ["maxGo", "an integer >= 1", from(1)]],
  ["per-host", ["perHost", "an integer >= 1", from(1)]],
  ["rate", ["rate", "a number > 0", (value) => value > 0 && value < Infinity]],
  ["depth", ["depth", "an integer >= 0", from(0)]],
  ["monitor", ["monitor", "a port from 0 to 65535", from(0, 65535)]],
]);

/** Reads the arguments, or throws a `UsageError`. */
export function parseFlags(args: string[]): Flags {
  const { tokens } = parseArgs({
    // npm takes away the `--` of `start -- URL`, and `deno task` does not.
    args: args[0] === "--" ? args.slice(1) : args,
    options: Object.fromEntries(
      [...NUMBERS.keys()].map((name) => [name, { type: "string" }]),
    ),
    strict: false,
    tokens: true,
  });
  const flags: Flags = { urls: [] };
  for (const token of tokens) {
    if (token.kind === "positional") flags.urls.push(parseUrl(token.value));
    if (token.kind !== "option") continue;
    const { rawName, value } = token;
    const name = rawName === "-h" ? "help" : token.name;
    const numberFlag = NUMBERS.get(name);
    if (numberFlag) {
      const [field, what, test] = numberFlag;
      const number = /^[\d.]+$/.test(value ?? "") ? Number(value) : NaN;
      flags[field] = test(number) ? number : refuse(rawName, what, value);
    } else if (name === "assets" || name === "json" || name === "help") {
      flags[name] = value === undefined || refuse(rawName, "alone", value);
    } else throw new UsageError(`unknown flag ${rawName} (see --help)`);
  }
  return flags;
}

function parseUrl(text: string): string {
  const url = URL.parse(text);
  if (url?.protocol !== "http:" && url?.protocol !== "https:") {
    refuse("URL", "like https://example.com/", text);
  }
  if (url.username || url.password) {
    throw new UsageError(
      `the URL of ${url.host} must hold no user or password`,
    );
  }
  return resolve(text)!;
}

function refuse(name: string, what: string, value: string | undefined): never {
  const received = value === undefined ? "nothing" : JSON.stringify(value);
  throw new UsageError(`${name} must be ${what}: received ${received}`);
}
