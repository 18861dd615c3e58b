// Maps `count` numbers with an instant handler, and reports time and memory.

import process from "node:process";
import { pMapIterable } from "p-map";
import { Dispatch } from "../../mod.ts";
import { map } from "../../stream/mod.ts";
import { input } from "./support.ts";

const { library, count, maxGo, asyncSource, samples = 0 } = input;

function* numbers(length) {
  for (let n = 0; n < length; n++) yield n;
}

async function* asyncNumbers(length) {
  for (let n = 0; n < length; n++) yield n;
}

const double = (n) => Promise.resolve(2 * n);

// All get the same window: twice the limit.
const LIBRARIES = {
  dispatch: (source) => map(source, double, { maxGo }),
  shared: (source) => map(source, double, { dispatch: new Dispatch(maxGo) }),
  "p-map": (source) =>
    pMapIterable(source, double, {
      concurrency: maxGo,
      backpressure: 2 * maxGo,
    }),
};

/** Gives the largest live heap that it saw in mid-stream. */
async function consume(length, sampleEvery) {
  const source = (asyncSource ? asyncNumbers : numbers)(length);
  let seen = 0;
  let heap = 0;
  for await (const result of LIBRARIES[library](source)) {
    if (result !== 2 * seen++) throw new Error(`Result ${seen} is wrong`);
    if (seen % sampleEvery === 0) {
      gc();
      heap = Math.max(heap, process.memoryUsage().heapUsed);
    }
  }
  if (seen !== length) throw new Error(`Only ${seen} of ${length} came out`);
  return heap;
}

await consume(50_000, 50_001);
const [start, cpuStart] = [performance.now(), process.cpuUsage()];
const heap = await consume(count, samples ? count / samples : count + 1);
const { user, system } = process.cpuUsage(cpuStart);
console.log(JSON.stringify({
  perSecond: 1000 * count / (performance.now() - start),
  cpu: user + system,
  heap,
  rss: process.memoryUsage().rss,
}));
