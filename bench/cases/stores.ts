// One of several processes that share a concurrency limit through Redis.

import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import Bottleneck from "bottleneck";
import { Redis } from "ioredis";
import { Semaphore } from "redis-semaphore";
import { Dispatch, GroupQueue } from "../../mod.ts";
import { RedisStore } from "../../stores/redis/mod.ts";
import { input, report } from "./support.ts";

const { library, port, processes, limit, callers, taskTime, duration } = input;
// Three processes on two cores need seconds to compile their hot code.
const WARM_UP = taskTime ? 200 : 3000;
const host = "127.0.0.1";

let calls = 0;
const { sendCommand } = Redis.prototype;
Redis.prototype.sendCommand = function (...args) {
  calls++;
  return sendCommand.apply(this, args);
};

const LIBRARIES = {
  dispatch() {
    const connect = () => new Redis(port, host);
    const store = new RedisStore({ name: "bench", connect });
    const queue = new GroupQueue({ maxGo: limit, store });
    const dispatch = new Dispatch({ queue });
    return (task) => dispatch.run(task);
  },
  bottleneck() {
    const limiter = new Bottleneck({
      id: "bench",
      maxConcurrent: limit,
      datastore: "ioredis",
      clientOptions: { host, port },
      Redis,
    });
    return (task) => limiter.schedule(task);
  },
  semaphore() {
    const redis = new Redis(port, host);
    return async (task) => {
      const semaphore = new Semaphore(redis, "bench", limit);
      await semaphore.acquire();
      await task();
      await semaphore.release();
    };
  },
};

const run = LIBRARIES[library]();
await run(async () => {});

// The last process to arrive tells all of them when to begin.
const admin = new Redis(port, host);
if (await admin.incr("arrived") === processes) {
  await admin.rpush("begin", ...Array(processes).fill(Date.now() + WARM_UP));
}
const begin = Number((await admin.blpop("begin", 0))[1]);

let tasks = 0, busyTime = 0;
async function task() {
  if (taskTime) {
    const start = performance.now();
    await sleep(taskTime);
    busyTime += performance.now() - start;
  }
  tasks++;
}
for (let caller = 0; caller < callers; caller++) {
  (async () => {
    while (true) await run(task);
  })();
}

async function readAt(time) {
  await sleep(time - Date.now());
  return { tasks, busyTime, calls, time: Date.now() };
}
const before = await readAt(begin);
const after = await readAt(begin + duration);
const time = after.time - before.time;
report(Object.fromEntries(
  ["tasks", "busyTime", "calls"].map((
    name,
  ) => [name, (after[name] - before[name]) / time * 1000]),
));
// The others must not find its slots taken before they have measured too.
await sleep(100);
process.exit();
