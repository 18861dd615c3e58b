// The built-in site: four hosts on loopback, each awkward in its own way.

/** One host of the built-in site. */
export interface Host {
  name: string;
  quirk: string;
  url: string;
}

/** The running site. */
export interface Site extends AsyncDisposable {
  hosts: Host[];
}

/** How the site behaves. */
export interface SiteOptions {
  /** Stands for the work behind an answer, which should take about `ms`. */
  work?: (url: string, ms: number) => Promise<unknown>;
  /** How many requests the shop takes at once. */
  atOnce?: number;
  /** How many requests the API takes in a second. */
  rate?: number;
}

/** Gives the status with which a request is turned away, if it is. */
type Gate = (path: string, open: number) => number | false;

const SECTIONS = ["basics", "guides", "recipes", "reference", "news"];
const ARTICLES = [1, 2, 3, 4, 5, 6, 7];

/** The links that make a crawl interesting, by the page that holds them. */
const EXTRAS: Record<string, string[]> = {
  "docs/": ["/private/drafts", "/manual.pdf", "mailto:docs@example.com"],
  "docs/guides/": ["/guides/install", "/tutorial", "/guides/1#setup"],
  "docs/news/": ["/news/2019"],
  "archive/recipes/": ["/recipes/lost"],
};

/** The work of a host that only takes its time. */
export function sleep(_url: string, ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** Serves each host on a free port. No header tells of their limits. */
export function serveSite(
  { work = sleep, atOnce = 3, rate = 12 }: SiteOptions = {},
): Site {
  const plans: [name: string, quirk: string, latency: number, gate?: Gate][] = [
    ["docs", "no limit, a few dead links", 50],
    ["archive", "slow, and sometimes 500", 200, flaky()],
    ["shop", `503 beyond ${atOnce} at once`, 160, (_, n) => n >= atOnce && 503],
    ["api", `429 beyond ${rate} a second`, 70, bucket(rate)],
  ];
  const servers = plans.map(([name, , latency, gate]) => {
    let open = 0;
    const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
    return Deno.serve(options, async (request) => {
      const path = new URL(request.url).pathname;
      const status = gate?.(path, open);
      if (!status) {
        // Pages differ in speed, and each is the same in every run.
        const spread = [...path].reduce((sum, c) => sum + c.charCodeAt(0), 0);
        open++;
        await work(request.url, latency * (0.6 + spread % 5 / 5));
        open--;
      }
      const response = status
        ? new Response("Try again", { status })
        : answer(name, path, hosts);
      // The browser crawler reads the site from another origin.
      response.headers.set("access-control-allow-origin", "*");
      response.headers.set("cache-control", "no-store");
      return response;
    });
  });
  const hosts: Host[] = plans.map(([name, quirk], index) => (
    { name, quirk, url: `http://127.0.0.1:${servers[index].addr.port}/` }
  ));
  return {
    hosts,
    async [Symbol.asyncDispose]() {
      await Promise.all(servers.map((server) => server.shutdown()));
    },
  };
}

/** Three pages fail every other time. */
function flaky(): Gate {
  const failed = new Set<string>();
  return (path) =>
    /^\/(basics\/6|recipes\/3|news\/2)$/.test(path) && !failed.delete(path) &&
    failed.add(path) && 500;
}

/** A token bucket that holds 4 requests. */
function bucket(rate: number): Gate {
  let [tokens, time] = [4, 0];
  return () => {
    tokens = Math.min(4, tokens + (performance.now() - time) * rate / 1000);
    time = performance.now();
    if (tokens < 1) return 429;
    tokens--;
    return false;
  };
}

function answer(name: string, path: string, hosts: Host[]): Response {
  if (path === "/robots.txt") {
    return new Response("User-agent: *\nDisallow: /private/\n");
  }
  if (path === "/manual.pdf") {
    const headers = { "content-type": "application/pdf" };
    return new Response("%PDF-1.4", { headers });
  }
  if (path === "/tutorial") {
    const headers = { location: "/basics/" };
    return new Response(null, { status: 301, headers });
  }

  const extras = EXTRAS[name + path] ?? [];
  if (path === "/") {
    const sections = SECTIONS.map((section) => `/${section}/`);
    const homes = hosts.map(({ url }) => url);
    return page(`The ${name} home page`, [...sections, ...homes, ...extras]);
  }
  const [, section, article] = /^\/(\w+)\/([1-7]?)$/.exec(path) ?? [];
  if (!SECTIONS.includes(section)) {
    return new Response("Not found", { status: 404 });
  }
  if (!article) {
    return page(`All ${section}`, [...ARTICLES.map(String), "..", ...extras]);
  }
  // One title looks like markup, which a crawler must show as the text it is.
  const title = path === "/basics/1"
    ? "Why &lt;img src=x onerror=alert(1)&gt; is only text"
    : `Part ${article} of the ${section}`;
  return page(title, [".", "/"]);
}

function page(title: string, links: string[]): Response {
  const items = links.map((href) => `<li><a href="${href}">${href}</a>`);
  return new Response(
    `<!doctype html><title>${title}</title><h1>${title}</h1>` +
      `<ul>${items.join("")}</ul>`,
    { headers: { "content-type": "text/html; charset=utf-8" } },
  );
}
