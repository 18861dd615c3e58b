// What a `DurableObjectStore` asks of its object: two isolates in workerd, whose
// tasks each make one 20 ms request, under a limit of 6.

import { startIsolates } from "../../tests/system/stores/cloudflare/support.ts";
import { printTable } from "../harness.ts";

export const cases = [];

const range = (length) => [...Array(length).keys()];

const LIMIT = 6;
const TASK_TIME = 20;
const LOADS = [
  { title: "One request at a time, with one task", callers: 1, rounds: 60 },
  {
    title: "30 requests at a time, with one task each",
    callers: 30,
    rounds: 15,
  },
  {
    title: "4 requests at a time, with 10 tasks each",
    callers: 4,
    rounds: 12,
    count: 10,
  },
];

export default async function () {
  const rows = [];
  for (const { title, callers, rounds, count = 1 } of LOADS) {
    await using worker = await startIsolates();
    const input = {
      name: "bench",
      limits: { maxGo: LIMIT },
      ms: TASK_TIME,
      count,
    };
    const start = performance.now();
    await Promise.all(
      range(callers).map(async (caller) => {
        for (const _ of range(rounds)) {
          await worker.isolates[caller % 2].call("run", input);
        }
      }),
    );
    const time = performance.now() - start;
    const { peak, calls: { length: tasks } } = worker.upstream;
    if (peak > LIMIT || tasks !== callers * rounds * count) {
      throw new Error(`${tasks} tasks ran, and ${peak} at once`);
    }
    const { calls } = await worker.object("bench", "facts");
    const most = await Promise.all(
      worker.isolates.map((one) => one.call("mostCalls")),
    );
    const used = tasks * TASK_TIME / (LIMIT * time);
    rows.push([
      title,
      (calls / tasks).toFixed(2),
      Math.max(...most),
      callers * count < LIMIT ? "" : `${Math.round(100 * used)}%`,
    ]);
  }
  printTable("A limit in a Durable Object", [
    [
      "Load",
      "Calls for each task",
      "Most calls by one request",
      "Limit in use",
    ],
    ...rows,
  ]);
}
