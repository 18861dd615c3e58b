// The cost of one operation, among `size` waiting tasks.

import { Dispatch, FifoQueue, GroupQueue, PriorityQueue } from "../../mod.ts";
import {
  expect,
  input,
  randoms,
  report,
  timed,
  warmMedian,
} from "./support.ts";

const { queue, size } = input;
const total = Math.max(size, 100_000);
const QUEUES = {
  default: () => undefined,
  FifoQueue: () => new FifoQueue(),
  PriorityQueue: () => new PriorityQueue(),
  GroupQueue: () => new GroupQueue({ maxGo: 2 }),
};

// Every task has a random key, and a group of its own.
const options = randoms(size).map((key, n) => ({ key, group: `group ${n}` }));
const shuffled = options.map(({ key }, n) => [key, n + 1]).sort(([a], [b]) =>
  b - a
).map(([, id]) => id);
const newKeys = randoms(size, 3);
const reason = new Error("cancelled");
const task = () => {};

function fill(dispatch) {
  for (const each of options) dispatch.enqueue(task, each);
}

const OPERATIONS = {
  enqueue: fill,
  setKey: (dispatch) =>
    shuffled.forEach((id, n) => dispatch.setKey(id, newKeys[n])),
  cancel: (dispatch) => shuffled.forEach((id) => dispatch.cancel(id, reason)),
  run(dispatch) {
    dispatch.start();
    return dispatch.idle();
  },
};

/** A small size is repeated, so that it too pays for its garbage. */
async function measure(name) {
  let time = 0;
  for (let done = 0; done < total; done += size) {
    const dispatch = new Dispatch({
      maxGo: 16,
      queue: QUEUES[queue](),
      autoStart: false,
    });
    if (name !== "enqueue") fill(dispatch);
    time += await timed(() => OPERATIONS[name](dispatch));
    const { length, cancelled, succeeded } = dispatch.stats();
    expect({ cancel: cancelled, run: succeeded }[name] ?? length, size);
  }
  return time;
}

const figures = {};
for (const name of Object.keys(OPERATIONS)) {
  // A million operations are their own warm-up.
  const time = size < 1e6 ? warmMedian(() => measure(name), 3) : measure(name);
  figures[name] = await time * 1e6 / total;
}
report(figures);
