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

/** Stands for the work behind an answer, which should take about `ms`. */
export type Work = (url: string, ms: number) => Promise<unknown>;

interface Plan {
  name: string;
  quirk: string;
  latency: number;
  /** The status with which some of its pages fail every other time. */
  failure?: number;
}

const PLANS: Plan[] = [
  { name: "docs", quirk: "fast, with a few dead links", latency: 50 },
  { name: "archive", quirk: "slow", latency: 240 },
  { name: "shop", quirk: "flaky: answers 500", latency: 90, failure: 500 },
  { name: "api", quirk: "touchy: answers 429", latency: 70, failure: 429 },
];
const SECTIONS = ["basics", "guides", "recipes", "reference", "news"];
const ARTICLES = [1, 2, 3, 4, 5, 6, 7];
const FAILING = /^\/(basics\/6|recipes\/3|news\/2)$/;

/** The links that make a crawl interesting, by the page that holds them. */
const EXTRAS: Record<string, string[]> = {
  "docs/": ["/private/drafts", "/manual.pdf", "mailto:docs@example.com"],
  "docs/guides/": ["/guides/install", "/tutorial", "/guides/1#setup"],
  "docs/news/": ["/news/2019"],
  "archive/recipes/": ["/recipes/lost"],
};

/** The work of a host that only takes its time. */
export const sleep: Work = (_url, ms) =>
  new Promise((resolve) => setTimeout(resolve, ms));

/** Serves each host on a free port. */
export function serveSite(work: Work = sleep): Site {
  const servers = PLANS.map((plan) => {
    const failed = new Set<string>();
    const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
    return Deno.serve(options, async (request) => {
      const path = new URL(request.url).pathname;
      // Pages differ in speed, and each is the same in every run.
      const spread = [...path].reduce((sum, c) => sum + c.charCodeAt(0), 0) % 5;
      await work(request.url, plan.latency * (0.6 + spread / 5));

      const fails = plan.failure && FAILING.test(path) && !failed.delete(path);
      if (fails) failed.add(path);
      const response = fails ? fail(plan.failure!) : answer(plan, path, hosts);
      // The browser crawler reads the site from another origin.
      response.headers.set("access-control-allow-origin", "*");
      response.headers.set("access-control-expose-headers", "retry-after");
      response.headers.set("cache-control", "no-store");
      return response;
    });
  });
  const hosts: Host[] = PLANS.map(({ name, quirk }, index) => (
    { name, quirk, url: `http://127.0.0.1:${servers[index].addr.port}/` }
  ));
  return {
    hosts,
    async [Symbol.asyncDispose]() {
      await Promise.all(servers.map((server) => server.shutdown()));
    },
  };
}

function fail(status: number): Response {
  const response = new Response("Try again", { status });
  if (status === 429) response.headers.set("retry-after", "1");
  return response;
}

function answer({ name }: Plan, path: string, hosts: Host[]): Response {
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
