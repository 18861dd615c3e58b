// How the cost of a call to Redis grows with the processes and the waiting groups
// of one name. Each store here has its own connections, and stands for a process.

import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { Dispatch, GroupQueue } from "../../mod.ts";
import { RedisStore } from "../../stores/redis/mod.ts";
import { input, report } from "./support.ts";

const { port, processes, groups, blocked, duration } = input;
const connect = () => new Redis(port, "127.0.0.1");
const admin = connect();
await admin.flushall();

function open(limits) {
  const store = new RedisStore({
    name: "bench",
    connect,
    onError(error) {
      throw error;
    },
  });
  const queue = new GroupQueue({ ...limits, store });
  return { store, dispatch: new Dispatch({ queue, onError() {} }) };
}

// These groups have spent their rate, and each has one more task waiting.
const spent = open({ rate: { limit: 1, interval: 3_600_000 } });
await Promise.all(Array.from({ length: blocked }, (_, n) => {
  spent.dispatch.enqueue(() => {}, { group: `blocked ${n}`, key: 1 });
  return spent.dispatch.run(() => {}, { group: `blocked ${n}` });
}));

let tasks = 0;
const all = Array.from(
  { length: processes },
  () => open({ total: { maxGo: 6 } }),
);
for (const { dispatch } of all) {
  const add = (group) =>
    dispatch.enqueue(() => void (tasks++, add(group)), { group });
  for (let n = 0; n < Math.max(groups, 6); n++) add(`group ${n % groups}`);
}

await sleep(500);
await admin.config("RESETSTAT");
const before = { tasks, time: performance.now() };
await sleep(duration);
const perSecond = (tasks - before.tasks) / (performance.now() - before.time) *
  1000;
const stats = await admin.info("commandstats");
await Promise.all([spent, ...all].map(({ store }) => store.close()));
admin.disconnect();
report({
  perSecond,
  callTime: Number(stats.match(/evalsha:.*usec_per_call=([\d.]+)/)[1]),
});
