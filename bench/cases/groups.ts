// Steady work through 100 groups: instant async tasks at a limit of 16.

import { Dispatch, GroupQueue } from "../../mod.ts";
import {
  expect,
  heapUsed,
  input,
  report,
  timed,
  warmMedian,
} from "./support.ts";

const { contender, size } = input;
const GROUPS = Array.from({ length: 100 }, (_, n) => `group ${n}`);
const PRODUCERS = 50;

// deno-lint-ignore require-await
const task = async () => 1;

function through(queue) {
  const dispatch = new Dispatch({ maxGo: 16, queue });
  return (group) => dispatch.run(task, { group });
}

function budgeted(budget) {
  const queue = new GroupQueue({ maxGo: 2, budgets: { tokens: budget } });
  const dispatch = new Dispatch({ maxGo: 16, queue });
  return (group) => dispatch.run(task, { group, cost: { tokens: 3 } });
}

/** Each makes a function that runs one task in a group. No budget is ever full. */
const CONTENDERS = {
  default: () => through(undefined),
  groups: () => through(new GroupQueue({ maxGo: 2 })),
  windowed: () => budgeted({ limit: 1e9, interval: 60_000 }),
  held: () => budgeted({ limit: 1e9 }),
  // One queue and no groups: it does less work than a queue for each group would.
  async "p-queue"() {
    const { default: PQueue } = await import("p-queue");
    const queue = new PQueue({ concurrency: 16 });
    return () => queue.add(task);
  },
};

async function steady(run) {
  let [next, sum] = [0, 0];
  async function produce() {
    while (next < size) {
      const result = await run(GROUPS[next++ % GROUPS.length]);
      sum += result;
    }
  }
  const time = await timed(() =>
    Promise.all(Array.from({ length: PRODUCERS }, produce))
  );
  expect(sum, size);
  return time;
}

/** The heap bytes that each task leaves behind in a queue that is still in use. */
async function remembered() {
  const run = await CONTENDERS[contender]();
  const before = heapUsed();
  await steady(run);
  const bytes = (heapUsed() - before) / size;
  await run(GROUPS[0]);
  return bytes;
}

// First, as Node keeps the queue of the last pass until another takes its place.
const bytes = await remembered();
const time = await warmMedian(async () =>
  steady(await CONTENDERS[contender]())
);
report({ cost: time * 1e6 / size, bytes });
