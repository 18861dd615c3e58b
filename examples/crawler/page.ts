/** Where a page is. It stays `"found"` if the crawl has no cause to fetch it. */
export type PageState =
  | "found"
  | "waiting"
  | "running"
  | "retrying"
  | "ok"
  | "redirected"
  | "broken"
  | "outside"
  | "disallowed"
  | "unchecked";

/** Browsers, too, give up after this many redirects in a row. */
export const MAX_REDIRECTS = 20;

/** All that a crawl knows of one URL. */
export class Page {
  readonly url: string;
  state: PageState = "found";
  /** The fewest links that lead to it from a start URL. */
  depth = Infinity;
  /** The fewest redirects that lead to it from a link. */
  hops = Infinity;
  /** The id of its task. */
  id = 0;
  /** Whether it was moved to the front, where its depth no longer counts. */
  promoted = false;
  status: number | undefined;
  /** Why it is broken, unchecked or being retried. */
  reason = "";
  title = "";
  /** Whether a browser may read its links in another charset. */
  charsetIsGuess = false;
  links: Page[] = [];
  /** The images, scripts and styles that it loads, if those are checked. */
  assets: Page[] = [];
  redirect: Page | undefined;
  /** The one of its links that a browser follows by itself. */
  refresh: Page | undefined;
  /** The first page that named it. */
  referrer: Page | undefined;
  /** Whether pages only load it, and none links to it. */
  isAsset = true;
  /** How it was last asked for, and how often it was asked for in a new way. */
  asked = { cookie: "", asAsset: false, times: 0 };
  /** Its body, which is kept only where robots.txt may be. */
  text: string | undefined;

  constructor(url: string) {
    this.url = url;
  }

  /** Where its redirects end: nowhere, if they loop or are too many. */
  get destination(): Page | undefined {
    let page = this.redirect;
    for (let hops = 1; page?.redirect; hops++) {
      if (hops === MAX_REDIRECTS) return undefined;
      page = page.redirect;
    }
    return page ?? this;
  }
}
