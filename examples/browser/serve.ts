// Serves the browser crawler and the built-in site: `deno task browser`.

import { fileURLToPath } from "node:url";
import { serveSite, type SiteOptions, sleep } from "../crawler/site.ts";

/** The site is slowed down, so that the eye can follow the crawl. */
const SLOWLY: SiteOptions = {
  work: (url, ms) => sleep(url, 250 + 4 * ms),
  rate: 3,
};

let script: string | undefined;

function pathOf(name: string): string {
  return fileURLToPath(new URL(name, import.meta.url));
}

async function bundle(entry: string): Promise<string> {
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["bundle", "--quiet", "--platform=browser", entry],
    cwd: pathOf("."),
  }).output();
  if (!success) throw new Error(new TextDecoder().decode(stderr));
  return new TextDecoder().decode(stdout);
}

/** Serves the page and the site on free ports of loopback. */
export async function serveCrawler(
  siteOptions = SLOWLY,
): Promise<{ url: string } & AsyncDisposable> {
  script ??= await bundle("app.ts");
  const site = serveSite(siteOptions);
  const files = new Map([
    ["/", ["text/html", Deno.readTextFileSync(pathOf("index.html"))]],
    ["/style.css", ["text/css", Deno.readTextFileSync(pathOf("style.css"))]],
    ["/board.css", ["text/css", Deno.readTextFileSync(pathOf("board.css"))]],
    ["/app.js", ["text/javascript", script]],
    ["/hosts.json", ["application/json", JSON.stringify(site.hosts)]],
  ]);
  const policy = "default-src 'self'; img-src data:; " +
    `connect-src 'self' ${site.hosts.map(({ url }) => url).join(" ")}`;

  const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
  const server = Deno.serve(options, ({ url }) => {
    const [type, body] = files.get(new URL(url).pathname) ?? [];
    if (!type) return new Response("Not found", { status: 404 });
    return new Response(body, {
      headers: {
        "content-type": `${type}; charset=utf-8`,
        "content-security-policy": policy,
      },
    });
  });
  return {
    url: `http://127.0.0.1:${server.addr.port}/`,
    async [Symbol.asyncDispose]() {
      await Promise.all([server.shutdown(), site[Symbol.asyncDispose]()]);
    },
  };
}

if (import.meta.main) {
  const { url } = await serveCrawler();
  console.log(`Open ${url} in a browser. Ctrl-C ends the server.`);
}
