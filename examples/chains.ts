// Three chains of tasks, in which each link enqueues the next. With one slot,
// the queue alone decides the order:
//
//   deno run examples/chains.ts

import {
  Dispatch,
  FifoQueue,
  GroupQueue,
  LifoQueue,
  PriorityQueue,
  type Queue,
} from "@maxgo/dispatch";

const LINKS = 3;
const KEYS = { a: 1, b: 0, c: 1 };

async function runChains(queue: Queue): Promise<string> {
  const dispatch = new Dispatch({ maxGo: 1, queue });
  const order: string[] = [];

  function add(chain: string, key: number, link: number): void {
    dispatch.enqueue(() => {
      order.push(`${chain}${link}`);
      if (link < LINKS) add(chain, key, link + 1);
    }, { key, group: chain });
  }

  for (const [chain, key] of Object.entries(KEYS)) add(chain, key, 1);
  await dispatch.idle();
  return order.join(" ");
}

const QUEUES: [Queue, string][] = [
  [new FifoQueue(), "the chains take turns"],
  [new LifoQueue(), "the newest chain runs to its end"],
  [new PriorityQueue(), "b has the lowest key"],
  [new GroupQueue({ rate: { limit: 2, interval: 300 } }), "b meets its rate"],
];

for (const [queue, why] of QUEUES) {
  const name = queue.constructor.name.padEnd(13);
  console.log(`${name}  ${await runChains(queue)}  ${why}`);
}
