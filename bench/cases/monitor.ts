// Runs instant tasks with or without a monitor, and measures time and heap.

import process from "node:process";
import { Dispatch } from "../../mod.ts";
import { Monitor } from "../../monitor/mod.ts";
import { input } from "./support.ts";

const { monitored, tasks, batch, failEvery, weighings = 1 } = input;

const dispatch = new Dispatch({ maxGo: 16, onError() {} });
const monitor = monitored && new Monitor({ dispatch });
const error = new Error("It failed");
let ran = 0;

function task({ id }) {
  ran++;
  if (id % failEvery === 0) throw error;
}

function cpuTime() {
  const { user, system } = process.cpuUsage();
  return user + system;
}

const figures = { time: 0, cpu: 0 };
for (let weighing = 1; weighing <= weighings; weighing++) {
  const [start, cpuStart] = [performance.now(), cpuTime()];
  while (ran < weighing * tasks / weighings) {
    for (let i = 0; i < batch; i++) dispatch.enqueue(task, { name: "page" });
    await dispatch.idle();
  }
  figures.time += (performance.now() - start) * 1000 / tasks;
  figures.cpu += (cpuTime() - cpuStart) / tasks;
  globalThis.gc();
  figures[`heap${weighing}`] = process.memoryUsage().heapUsed;
}

if (ran !== tasks) throw new Error(`${ran} of ${tasks} tasks ran`);
if (monitor) {
  const count = `dispatch_run_seconds_count{dispatch="dispatch"} ${tasks}\n`;
  const kept = monitor.tasks("dispatch", { limit: Infinity }).length;
  if (!monitor.metrics().includes(count) || kept !== 1000) {
    throw new Error("The monitor missed tasks");
  }
}
console.log(JSON.stringify(figures));
