// Loopback sites, and the two ways to crawl them: in this process, or as a user.

import { deadline } from "@std/async";
import { Crawl } from "../../../examples/crawler/crawl.ts";
import { report } from "../../../examples/crawler/report.ts";
import { ROOT, run } from "../../support/commands.ts";
import { deferred } from "../../support/helpers.ts";

/** The command that `deno task start` runs. */
export const CRAWLER = [
  ...[Deno.execPath(), "run", "--quiet", "--allow-net", "--allow-env"],
  "examples/crawler/main.ts",
];

/** A route that answers with a body of some type. */
export const typed = (type, body) => () =>
  new Response(body, { headers: { "content-type": type } });

/** A route that answers with a page of links. */
export const links = (...hrefs) =>
  typed("text/html", hrefs.map((href) => `<a href="${href}">x</a>`).join(""));

/** A route that answers with a status and no body. */
export const status = (status, headers) => () =>
  new Response(null, { status, headers });

/** A route that redirects. */
export const redirect = (location, code = 302) => status(code, { location });

/** A route that takes the given ones in turn, and then stays with the last. */
export const inTurn = (...routes) => (request) =>
  (routes.length > 1 ? routes.shift() : routes[0])(request);

/** A route that answers once `promise` has settled. */
export const after = (promise, route) => async (request) => {
  await promise;
  return route(request);
};

/**
 * Serves routes by path, with `"*"` for all others but robots.txt, and else 404.
 * It records each request, and the most that it had at once.
 */
export function serve(routes = {}) {
  let arrival = deferred();
  const ended = deferred();
  let open = 0;
  const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
  const server = Deno.serve(options, async (request) => {
    const path = request.url.slice(site.origin.length);
    site.log.push({
      path,
      time: Date.now(),
      headers: new Map(request.headers),
    });
    site.peak = Math.max(site.peak, ++open);
    arrival.resolve();
    arrival = deferred();
    const route = routes[path] ?? (path !== "/robots.txt" && routes["*"]);
    const answer = (route || status(404))(request);
    const response = await Promise.race([answer, ended.promise]);
    open--;
    return response ?? status(503)();
  });
  const origin = `http://127.0.0.1:${server.addr.port}`;
  const site = {
    origin,
    url: `${origin}/`,
    routes,
    log: [],
    peak: 0,
    /** The paths that were requested, in order, without robots.txt. */
    get paths() {
      return site.log.map(({ path }) => path)
        .filter((path) => path !== "/robots.txt");
    },
    times: (path) =>
      site.log.filter((entry) => entry.path === path).map(({ time }) => time),
    async until(condition) {
      while (!condition()) await arrival.promise;
    },
    requested: (path) =>
      deadline(site.until(() => site.times(path).length), 60_000),
    [Symbol.asyncDispose]() {
      ended.resolve();
      return server.shutdown();
    },
  };
  return site;
}

/** The URL of a server of ours that has just shut down. */
export async function deadUrl() {
  await using site = serve();
  return site.url;
}

/** Makes a crawl that no rate slows down. */
export function makeCrawl(sites, options) {
  const urls = [sites].flat().map((site) => site.url ?? site);
  return new Crawl(urls, { maxGo: 8, perHost: 4, rate: 1000, ...options });
}

/** Crawls in this process, and gives the report with the notes. */
export async function crawl(sites, options) {
  const notes = [];
  const onNote = (note) => notes.push(note);
  const crawl = makeCrawl(sites, { onNote, ...options });
  await crawl.run();
  return { ...report(crawl), notes };
}

/** The broken links of a report, as `{ path: reason }`. */
export function reasons({ broken }, { origin }) {
  return Object.fromEntries(
    broken.map(({ url, reason }) => [url.replace(origin, ""), reason]),
  );
}

/** Runs tests side by side, where each of them mostly waits for time to pass. */
export async function sideBySide(cases, test) {
  const entries = Object.entries(cases);
  const results = await Promise.allSettled(
    entries.map(([name, value]) => test(value, name)),
  );
  for (const [index, { status, reason: cause }] of results.entries()) {
    if (status === "rejected") throw new Error(entries[index][0], { cause });
  }
}

/** Runs the program to its end. */
export function cli(...args) {
  return run([...CRAWLER, ...args]);
}

/** Starts the program. */
export function start(args, env) {
  return spawn([...CRAWLER, ...args], env);
}

/** Starts a command, whose output can be awaited piece by piece. */
export function spawn([program, ...args], env) {
  const child = new Deno.Command(program, {
    args,
    cwd: ROOT,
    env: { NO_COLOR: "1", ...env },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const output = { stdout: "", stderr: "" };
  let change = deferred();
  let code;
  const reading = Object.keys(output).map(async (name) => {
    for await (const text of child[name].pipeThrough(new TextDecoderStream())) {
      output[name] += text;
      change.resolve();
    }
  });
  const ended = Promise.all([child.status, ...reading]).then(([status]) => {
    ({ code } = status);
    change.resolve();
    return { code, ...output };
  });
  return {
    ended,
    interrupt: () => child.kill("SIGINT"),
    async printed(pattern) {
      for (;; await (change = deferred()).promise) {
        const match = pattern.exec(output.stdout + output.stderr);
        if (match) return match;
        if (code !== undefined) throw new Error(JSON.stringify(output));
      }
    },
    async [Symbol.asyncDispose]() {
      if (code === undefined) child.kill();
      await ended;
    },
  };
}
