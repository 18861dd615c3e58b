// Prints what the garbage collector could take while the monitor lives on.

import { Dispatch } from "@maxgo/dispatch";
import { Monitor } from "@maxgo/dispatch/monitor";

const crawl = new Dispatch({ onError() {} });
const monitor = new Monitor({ crawl });
const refs = [];
const track = (object) => (refs.push(new WeakRef(object)), object);
crawl.enqueue(() => track({ a: "result" }));
crawl.enqueue(() => Promise.reject(track(new Error("kept as text"))));
await crawl.idle();
// A WeakRef keeps its target until the end of the turn.
await new Promise((resolve) => setTimeout(resolve));
globalThis.gc();
console.log(JSON.stringify({
  collected: refs.map((ref) => ref.deref() === undefined),
  kept: monitor.tasks("crawl").length,
}));
