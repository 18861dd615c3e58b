// A card for each host, with a tile for each of its pages.

import type { GroupQueue } from "@maxgo/dispatch";
import { limitOf, waitOf } from "../crawler/limits.ts";
import type { Page, PageState } from "../crawler/page.ts";
import { isChecked } from "../crawler/report.ts";
import type { Host } from "../crawler/site.ts";
import { copy, fill, find } from "./dom.ts";

/** A mark for each state, so that colour is never the only sign. */
const MARKS: Partial<Record<PageState, string>> = {
  running: "",
  retrying: "↻",
  ok: "✓",
  redirected: "→",
  broken: "✕",
  disallowed: "–",
  unchecked: "?",
};

interface Card {
  name: string;
  element: HTMLElement;
  pages: Page[];
}

/** Shows pages as tiles. Each card is one tab stop, with arrow keys inside. */
export class Board {
  readonly #cards = new Map<string, Card>();
  readonly #tiles = new Map<Page, HTMLElement>();
  readonly #onClick: (page: Page) => void;
  #inspected: Page | undefined;

  constructor(hosts: Host[], onClick: (page: Page) => void) {
    this.#onClick = onClick;
    for (const { name, quirk, url } of hosts) {
      const element = copy("#host");
      fill(element, { name, quirk });
      const tiles = find(".tiles", element);
      tiles.setAttribute("aria-label", `Pages of ${name}`);
      tiles.addEventListener("keydown", (event) => moveFocus(tiles, event));
      find("#hosts").append(element);
      this.#cards.set(new URL(url).origin, { name, element, pages: [] });
    }
  }

  /** Takes every tile away. */
  clear(): void {
    this.#tiles.clear();
    this.#inspect(undefined);
    for (const card of this.#cards.values()) {
      card.pages = [];
      fill(card.element, { limit: "not known yet" });
      find(".tiles", card.element).replaceChildren();
      tally(card);
    }
  }

  /** Shortens a URL to its host's name and its path. */
  label(url: string): string {
    const { origin, pathname } = new URL(url);
    return `${this.#cards.get(origin)?.name}${pathname}`;
  }

  /** Brings the tile of a page up to date, and makes it if need be. */
  show(page: Page): void {
    if (page.depth === Infinity) return;
    const card = this.#cards.get(new URL(page.url).origin)!;
    const tile = this.#tiles.get(page) ?? this.#add(page, card);
    const first = page.promoted && page.state === "waiting";
    tile.dataset.state = first ? "first" : page.state;
    tile.textContent = first ? "↑" : MARKS[page.state] ?? `${page.depth}`;
    tile.setAttribute("aria-label", `${this.label(page.url)}, ${status(page)}`);
    tally(card);
    if (page === this.#inspected) this.#inspect(page);
  }

  /** Shows the limit that is in force for each host, and why it waits. */
  showLimits(queue: GroupQueue): void {
    for (const [origin, { element }] of this.#cards) {
      const info = queue.get(new URL(origin).host);
      if (info) fill(element, { limit: limitOf(info) });
      fill(element, { wait: info ? waitOf(info) : "" });
    }
  }

  #add(page: Page, card: Card): HTMLElement {
    const tiles = find(".tiles", card.element);
    const tile = tiles.appendChild(copy("#tile"));
    tile.tabIndex = card.pages.length ? -1 : 0;
    tile.addEventListener("click", () => this.#onClick(page));
    tile.addEventListener("pointerenter", () => this.#inspect(page));
    tile.addEventListener("focus", () => {
      find('[tabindex="0"]', tiles).tabIndex = -1;
      tile.tabIndex = 0;
      this.#inspect(page);
    });
    card.pages.push(page);
    this.#tiles.set(page, tile);
    return tile;
  }

  #inspect(page: Page | undefined): void {
    this.#inspected = page;
    fill(find("#detail"), {
      path: page ? this.label(page.url) : "",
      status: page ? status(page) : "",
      title: page?.title ?? "",
    });
  }
}

function status({ state, reason, promoted }: Page): string {
  if (promoted && state === "waiting") return "waiting at the front";
  return reason ? `${state}: ${reason}` : state;
}

function tally({ element, pages }: Card): void {
  const due = pages.filter(({ id }) => id > 0).length;
  const done = pages.filter(isChecked).length;
  fill(element, { count: `${done} / ${due}` });
  element.style.setProperty("--done", `${due && done / due}`);
}

function moveFocus(grid: HTMLElement, event: KeyboardEvent): void {
  const tiles = [...grid.children] as HTMLElement[];
  const index = tiles.indexOf(event.target as HTMLElement);
  const columns = getComputedStyle(grid).gridTemplateColumns.split(" ").length;
  const target = {
    ArrowLeft: index - 1,
    ArrowRight: index + 1,
    ArrowUp: index - columns,
    ArrowDown: index + columns,
    Home: 0,
    End: tiles.length - 1,
  }[event.key];
  if (target === undefined || event.altKey || event.metaKey) return;
  event.preventDefault();
  tiles[target]?.focus();
}
