// A Worker whose requests share one dispatch and its monitor.

import { Dispatch } from "@maxgo/dispatch";
import { Monitor } from "@maxgo/dispatch/monitor";

const crawl = new Dispatch({ maxGo: 0, onError() {} });
const early = new Dispatch(0);
const monitor = new Monitor({ crawl, early }, {
  token: "s3cret",
  basePath: "/admin",
});
const lines = [];
monitor.report({ every: 1, log: (line) => lines.push(line) });
early.enqueue(() => {});

let waiters = 0;
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

const routes = {
  run: () => crawl.run(() => sleep(300).then(() => "ran")),
  // The request ends at once, and takes its task with it.
  leave: () => crawl.enqueue(() => {}, { delay: 1e7 }),
  async done(request) {
    const id = Number(new URL(request.url).searchParams.get("id") ?? 1);
    const done = monitor.done("crawl", id);
    waiters++;
    const status = await done;
    // Only in its own request can it read the body.
    return { ...status, body: await request.text() };
  },
  async doneMany() {
    const waits = Array.from(
      { length: 12_000 },
      () => monitor.done("crawl", 1),
    );
    waiters++;
    return (await Promise.all(waits)).length;
  },
  waiters: () => waiters,
  lines: () => lines,
};

export default {
  async fetch(request) {
    const route = routes[new URL(request.url).pathname.slice(1)];
    return route ? Response.json(await route(request)) : monitor.fetch(request);
  },
};
