// Runs ten million mixed tasks through one dispatch: `deno task soak`. It fails
// unless memory stays flat, every limit holds, and the counts balance.

import { Dispatch, GroupQueue } from "../mod.ts";
import { printTable, whole } from "./harness.ts";

const MILLIONS = 10;
const MAX_GO = 256;
const BYTES = 1000;
/** How much the heap may grow after the first million. */
const SLACK = 2 ** 20;

const seen = { succeeded: 0, failed: 0, cancelled: 0, retrying: 0 };
let overLimit = 0;
let overBudget = 0;
let bytesHeld = 0;
let unsettled = 0;

const queue = new GroupQueue({
  maxGo: 4,
  rate: { limit: 50, interval: 5 },
  budgets: { tokens: { limit: 12.5, interval: 5 } },
  total: {
    budgets: { tokens: { limit: 5000, interval: 5 }, bytes: { limit: BYTES } },
  },
});
const dispatch = new Dispatch({
  maxGo: MAX_GO,
  queue,
  retry: { times: 2, delay: 1 },
  grace: 2,
  onError() {},
});
for (const name of Object.keys(seen)) dispatch.on(name, () => seen[name]++);
dispatch.on("started", () => overLimit += dispatch.running > MAX_GO);

const lifelong = new AbortController().signal;
let batch = new AbortController();
const failure = new Error("failure");
const untilAborted = ({ signal }) =>
  new Promise((resolve) => signal.addEventListener("abort", resolve));

const reporting = (tokens) => ({ id }) => queue.setCost(id, { tokens });
async function holding() {
  overBudget += (bytesHeld += 300) > BYTES;
  for (let hop = 0; hop < 50; hop++) await null;
  bytesHeld -= 300;
}

/** The kinds of task. A kind that is listed more often comes more often. */
const KINDS = [
  ...Array(12).fill(() => [() => 1]),
  () => [({ attempt }) => attempt === 1 ? Promise.reject(failure) : 1],
  () => [() => Promise.reject(failure)],
  () => [untilAborted, { timeout: 1, retry: 0 }],
  () => [() => new Promise(() => {}), { timeout: 1, retry: 0 }],
  () => [() => 1, { delay: 2 }],
  () => [() => 1, { signal: lifelong, timeout: 60_000 }],
  () => [() => 1, { signal: batch.signal, delay: 5 }],
  () => [({ waitFor }) => waitFor(Promise.resolve())],
  () => [reporting(0.1), { cost: { tokens: 9.7 } }],
  () => [reporting(14), { cost: { tokens: 0.3 } }],
  () => [holding, { cost: { bytes: 300 } }],
  // Now and then, a cost that can never fit.
  (n) => [() => 1, { cost: { tokens: n % 100 === 3 ? 13 : 12.5 } }],
];

// One task lasts for the whole soak, and keeps reporting that it has used more.
const endless = dispatch.enqueue(untilAborted, { group: "endless" });

async function add(n) {
  const [fn, extra] = KINDS[n % KINDS.length](n);
  const options = { group: `group ${n >> 3}`, key: n >> 10, ...extra };
  if (n % 500 === 0) await dispatch.ready();
  let id;
  if (n % 3) id = dispatch.enqueue(fn, options);
  else {
    const result = dispatch.run(fn, options);
    const settled = () => unsettled--;
    unsettled++;
    result.then(settled, settled);
    id = result.id;
  }
  if (n % 17 === 0 && n > 500) dispatch.cancel(id - n % 500, failure);
  if (n % 19 === 0) dispatch.setKey(id - n % 500, -1);
  if (n % 23 === 0) queue.setCost(id - n % 2000 - 1, { tokens: 2 });
  if (n % 100 === 0) queue.setCost(endless, { tokens: n / 1000 });
  if (n % 1000 === 0) {
    batch.abort(failure);
    batch = new AbortController();
  }
}

const heaps = [];
const start = performance.now();
for (let n = 0; n < MILLIONS * 1e6;) {
  await add(n++);
  if (n % 1e6) continue;
  // Measured in full flow: going idle first could hide a leak.
  gc();
  heaps.push(Deno.memoryUsage().heapUsed);
}
const endlessLasted = dispatch.cancel(endless, failure);
await dispatch.close();
await new Promise((resolve) => setTimeout(resolve, 20));

const stats = dispatch.stats();
printTable(`The heap, over ${whole((performance.now() - start) / 1000)} s`, [
  ["Million tasks", ...heaps.map((_, index) => index + 1)],
  ["KiB", ...heaps.map((heap) => whole(heap / 1024))],
]);
printTable("The counts", [Object.keys(stats), Object.values(stats).map(whole)]);

const CHECKS = {
  "memory is flat": Math.max(...heaps) - heaps[0] < SLACK,
  "maxGo held": overLimit === 0,
  "the budget of bytes held": overBudget === 0,
  "the endless task lasted": endlessLasted,
  "no group is remembered": [...queue.groups()].length === 0,
  "nothing is left":
    stats.length + stats.running + stats.suspended + unsettled === 0,
  "every task ended once": stats.enqueued === MILLIONS * 1e6 + 1 &&
    seen.succeeded + seen.failed + seen.cancelled === stats.enqueued,
  "the counts match the events": seen.retrying === stats.retried &&
    ["succeeded", "failed", "cancelled"].every((name) =>
      seen[name] === stats[name]
    ),
};
console.log();
for (const [name, ok] of Object.entries(CHECKS)) {
  console.log(`${ok ? "ok" : "FAILED"}: ${name}`);
  if (!ok) Deno.exitCode = 1;
}
