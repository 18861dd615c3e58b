// What the crawler prints: live progress on a terminal, plain lines elsewhere.

import process from "node:process";
import type { Crawl } from "./crawl.ts";
import { limitOf, waitOf } from "./limits.ts";
import { countChecked, isChecked, type Report } from "./report.ts";

type Stream = typeof process.stdout | typeof process.stderr;

const BAR_WIDTH = 12;
const [BOLD, DIM, RED, GREEN, CYAN] = [1, 2, 31, 32, 36];

/** Defuses text from a site, which could otherwise command the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, "\ufffd");
}

function isLive(stream: Stream): boolean {
  return Boolean(stream.isTTY) && process.env.TERM !== "dumb";
}

function painter(stream: Stream): (code: number, text: string) => string {
  const plain = !isLive(stream) || process.env.NO_COLOR;
  return (code, text) => plain ? text : `\x1b[${code}m${text}\x1b[0m`;
}

/** Shows how a crawl is doing, with notes above that. */
export class Progress {
  readonly #crawl: Crawl;
  readonly #stream: Stream;
  readonly #timer: ReturnType<typeof setInterval>;
  #shown: string[] = [];
  #lastLine = "";

  constructor(crawl: Crawl, stream: Stream) {
    this.#crawl = crawl;
    this.#stream = stream;
    this.#timer = isLive(stream)
      ? setInterval(() => this.#draw(this.#frame()), 100)
      : setInterval(() => this.#log(), 1000);
  }

  /** Prints a line that stays. */
  note(text: string): void {
    this.#draw(this.#shown, `${printable(text)}\n`);
  }

  /** Takes the progress off the screen. */
  end(): void {
    clearInterval(this.#timer);
    this.#draw([]);
  }

  #figures(style: (value: string) => string = String): string {
    const { running, length, maxLength, maxGo } = this.#crawl.dispatch;
    const done = countChecked(this.#crawl);
    return Object.entries({ done, running, length, maxLength, maxGo })
      .map(([name, value]) => `${name} ${style(String(value))}`).join("  ");
  }

  #log(): void {
    const line = this.#figures();
    // Until a start URL has answered, an error may be all there is to say.
    if (line === this.#lastLine || countChecked(this.#crawl) === 0) return;
    this.note(this.#lastLine = line);
  }

  #frame(): string[] {
    const paint = painter(this.#stream);
    const pages = [...this.#crawl.pages.values()]
      .filter((page) => page.id && page.depth < Infinity);
    const hosts = [...Map.groupBy(pages, ({ url }) => url.split("/", 3)[2])];
    const width = Math.max(...hosts.map(([host]) => host.length));
    const rows = hosts.map(([host, pages]) => {
      const done = pages.filter(isChecked).length;
      const full = Math.floor(BAR_WIDTH * done / pages.length);
      const info = this.#crawl.queue.get(host);
      return [
        host.padEnd(width),
        paint(GREEN, "━".repeat(full)) +
        paint(DIM, "─".repeat(BAR_WIDTH - full)),
        `${done}/${pages.length}`.padStart(7),
        paint(CYAN, (info ? limitOf(info) : "").padEnd(17)),
        paint(DIM, info ? waitOf(info) : ""),
      ].join("  ");
    });
    // A frame taller than the screen could not be erased.
    const room = Math.max(0, (this.#stream.rows || 24) - 3);
    const figures = this.#figures((value) => paint(BOLD, value));
    return ["", ...rows.slice(0, room), figures];
  }

  /** Replaces the frame on the screen, whose lines are kept from wrapping. */
  #draw(frame: string[], above = ""): void {
    const erase = this.#shown.length
      ? `\r\x1b[${this.#shown.length}A\x1b[J`
      : "";
    const lines = frame.length ? `\x1b[?7l${frame.join("\n")}\n\x1b[?7h` : "";
    this.#stream.write(erase + above + lines);
    this.#shown = frame;
  }
}

/** Words a report for people. */
export function summary(
  report: Report & { interrupted: boolean; seconds: number },
): string {
  const { broken, checked, skipped, retries, maxLength, seconds } = report;
  const paint = painter(process.stdout);
  const lines = [""];
  for (const { url, reason, redirectsTo, foundOn } of broken) {
    const more = foundOn.length > 1 ? ` and ${foundOn.length - 1} more` : "";
    lines.push(`${paint(RED, printable(reason))}  ${printable(url)}`);
    if (redirectsTo) lines.push(paint(DIM, `  redirects to ${redirectsTo}`));
    lines.push(paint(DIM, `  found on ${foundOn[0]}${more}`));
  }
  if (broken.length) lines.push("");

  const verdict = count(broken.length, "broken link", "broken links");
  lines.push(
    `${report.interrupted ? "Interrupted. " : ""}` +
      `Checked ${count(checked, "URL", "URLs")} in ${seconds} s: ` +
      `${paint(broken.length ? RED : GREEN, verdict)}, ` +
      `${count(retries, "retry", "retries")}, maxLength ${maxLength}.`,
    `Skipped: ${skipped.outside} outside the origins, ` +
      `${skipped.disallowed} disallowed by robots.txt, ` +
      `${skipped.tooDeep} too deep.`,
  );
  for (const [reason, urls] of Object.entries(report.unchecked)) {
    lines.push(`Left ${urls} unchecked: ${printable(reason)}.`);
  }
  return lines.join("\n");
}

function count(number: number, one: string, many: string): string {
  return `${number} ${number === 1 ? one : many}`;
}
