// How long timers wait while a million instant tasks run.

import { makeLimiter } from "./limiters.ts";
import { expect, input, report } from "./support.ts";

const { contender, producers } = input;
const TASKS = 1_000_000;
const { run } = await makeLimiter(contender);

let done = 0;
// deno-lint-ignore require-await
const task = async () => void done++;

// A burst is added before the watch begins: that loop is the caller's own.
const all = producers
  ? Array.from({ length: producers }, async () => {
    for (let n = 0; n < TASKS / producers; n++) await run(task);
  })
  : Array.from({ length: TASKS }, () => run(task));

const gaps = [];
let last = performance.now();
function mark() {
  gaps.push(performance.now() - last);
  last = performance.now();
}
const interval = setInterval(mark, 1);
await (producers ? Promise.all(all) : all.at(-1));
mark();
clearInterval(interval);
await Promise.all(all);
expect(done, TASKS);
gaps.sort((a, b) => a - b);
report({ longest: gaps.at(-1), usual: gaps[gaps.length >> 1] });
