// One kind of work, by one contender: instant async tasks at a limit of 16.

import { makeLimiter } from "./limiters.ts";
import {
  expect,
  heapUsed,
  input,
  randoms,
  report,
  timed,
  warmMedian,
} from "./support.ts";

const { work, contender, size, repeats } = input;
const keys = randoms(size);

// deno-lint-ignore require-await
const task = async () => 1;

async function expectAll(promises) {
  let sum = 0;
  for (const result of await Promise.all(promises)) sum += result;
  expect(sum, size);
}

async function burst(keyed) {
  const { run } = await makeLimiter(contender, { keyed });
  return await timed(() => expectAll(keys.map((key) => run(task, key))));
}

async function steady() {
  const { run } = await makeLimiter(contender);
  async function produce() {
    let sum = 0;
    for (let n = 0; n < size / 50; n++) sum += await run(task);
    return sum;
  }
  return await timed(() => expectAll(Array.from({ length: 50 }, produce)));
}

/** Fills the slots until `release` is called, so that the tasks after it wait. */
async function blocked(options) {
  const limiter = await makeLimiter(contender, options);
  let release;
  const held = new Promise((resolve) => release = resolve);
  for (let n = 0; n < 16; n++) limiter.run(() => held, 0);
  await new Promise((resolve) => setTimeout(resolve, 0));
  return { ...limiter, release };
}

const REKEYS = 2000;

async function rekey() {
  const { run, setKey, release } = await blocked({
    keyed: true,
  });
  // In order, or p-queue would spend seconds on filling up.
  const promises = keys.toSorted((a, b) => a - b).map((key) => run(task, key));
  const targets = randoms(REKEYS, 7).map((share) =>
    16 + Math.floor(share * size)
  );
  let moved = 0;
  const time = await timed(() => {
    for (let n = 0; n < REKEYS; n++) moved += setKey(targets[n], keys[n]);
  });
  expect(moved, REKEYS);
  release();
  await expectAll(promises);
  return time;
}

async function memory() {
  const { run, release } = await blocked();
  const promises = keys.map(() => null);
  const before = heapUsed();
  for (let n = 0; n < size; n++) promises[n] = run(task);
  const bytes = (heapUsed() - before) / size;
  release();
  await expectAll(promises);
  return bytes;
}

const nanoseconds = async (measure, count) =>
  await warmMedian(measure, repeats) * 1e6 / count;

const WORKS = {
  burst: () => nanoseconds(() => burst(false), size),
  steady: () => nanoseconds(steady, size),
  keys: () => nanoseconds(() => burst(true), size),
  rekey: () => nanoseconds(rekey, REKEYS),
  memory,
};

report({ cost: await WORKS[work]() });
