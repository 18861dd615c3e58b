// Ends with a report running and a done() pending, neither of which may hold it.

import { Dispatch } from "@maxgo/dispatch";
import { Monitor } from "@maxgo/dispatch/monitor";

const crawl = new Dispatch(1);
const monitor = new Monitor({ crawl }, { stuckAfter: 0 });
await crawl.run(() =>
  new Promise((resolve) => {
    const work = setInterval(() => {}, 1000);
    monitor.report({
      every: 20,
      log(line) {
        console.log(line);
        clearInterval(work);
        resolve();
      },
    });
  }), { name: "slow" });
crawl.maxGo = 0;
monitor.done("crawl", crawl.enqueue(() => {}));
