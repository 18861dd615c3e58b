// A triathlon in a pool with two lanes. The road has room for all, so the race
// ends soonest if those with the most time to spend on it swim first:
//
//   deno run examples/triathlon.ts

import {
  Dispatch,
  FifoQueue,
  PriorityQueue,
  type Queue,
} from "@maxgo/dispatch";

/** How many milliseconds a minute of the race takes. */
const MINUTE = 10;

const ATHLETES = [
  { name: "Hare", swim: 20, bike: 25, run: 10 },
  { name: "Cheetah", swim: 25, bike: 20, run: 5 },
  { name: "Fox", swim: 20, bike: 30, run: 15 },
  { name: "Otter", swim: 10, bike: 40, run: 30 },
  { name: "Penguin", swim: 10, bike: 50, run: 40 },
  { name: "Turtle", swim: 15, bike: 55, run: 45 },
];

function spend(minutes: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, minutes * MINUTE));
}

async function race(queue: Queue): Promise<void> {
  const pool = new Dispatch({ maxGo: 2, queue });
  const swimmers: string[] = [];
  const began = Date.now();

  await Promise.all(ATHLETES.map(async ({ name, swim, bike, run }) => {
    // The lowest key goes first, in a queue that looks at keys.
    await pool.run(() => {
      swimmers.push(name);
      return spend(swim);
    }, { key: -(bike + run) });
    await spend(bike + run);
  }));

  const minutes = Math.round((Date.now() - began) / MINUTE);
  const order = swimmers.join(", ");
  console.log(`${queue.constructor.name}: ${minutes} minutes (${order})`);
}

await race(new FifoQueue());
await race(new PriorityQueue());
