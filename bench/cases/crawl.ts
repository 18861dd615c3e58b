// Fetches the pages of many loopback hosts, some of them slow, under a global
// limit and a limit for each host.

import { once } from "node:events";
import { createServer } from "node:http";
import PQueue from "p-queue";
import { Dispatch, GroupQueue } from "../../mod.ts";
import { expect, input, randoms, report, timed } from "./support.ts";

const [HOSTS, PAGES, MAX_GO, PER_HOST] = [40, 20, 16, 2];
const [FAST, SLOW] = [20, 200];

const CONTENDERS = {
  groups() {
    const queue = new GroupQueue({ maxGo: PER_HOST });
    const dispatch = new Dispatch({ maxGo: MAX_GO, queue });
    return (group, fn) => dispatch.run(fn, { group });
  },
  hostsInside() {
    const { all, ofHost } = pQueues();
    return (host, fn) => all.add(() => ofHost(host).add(fn));
  },
  hostsOutside() {
    const { all, ofHost } = pQueues();
    return (host, fn) => ofHost(host).add(() => all.add(fn));
  },
};

function pQueues() {
  const hosts = {};
  return {
    all: new PQueue({ concurrency: MAX_GO }),
    ofHost: (host) => hosts[host] ??= new PQueue({ concurrency: PER_HOST }),
  };
}

let active = 0;
let passed = 0;
const servers = await Promise.all(
  Array.from({ length: HOSTS }, async (_, n) => {
    let own = 0;
    const server = createServer((_request, response) => {
      passed += (++active > MAX_GO) + (++own > PER_HOST);
      setTimeout(() => {
        active--;
        own--;
        response.end("page");
      }, n % 10 === 0 ? SLOW : FAST);
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    return server;
  }),
);

// A crawler finds the links of a host together, as they stand on its pages.
const origins = servers.flatMap((server) =>
  Array(PAGES).fill(`http://127.0.0.1:${server.address().port}`)
);
const ranks = input.shuffled
  ? randoms(origins.length)
  : origins.map((_, n) => n);
const order = origins.map((origin, n) => ({ origin, rank: ranks[n] }))
  .sort((a, b) => a.rank - b.rank);

const add = CONTENDERS[input.contender]();
let bodies;
const time = await timed(async () => {
  bodies = await Promise.all(
    order.map(({ origin }) =>
      add(origin, async () => await (await fetch(origin)).text())
    ),
  );
});
expect(bodies.filter((body) => body === "page").length, HOSTS * PAGES);
expect(passed, 0);
for (const server of servers) server.close().closeAllConnections();
report({ time });
