// Enqueues or works empty jobs on a Redis, with one of our brokers or BullMQ.

import process from "node:process";
import { Queue, Worker } from "bullmq";
import { Redis } from "ioredis";
import { Jobs } from "../../jobs/mod.ts";
import { ResqueBroker, SidekiqBroker } from "../../jobs/redis/mod.ts";
import { input } from "./support.ts";

const { library, action, width, count, url } = input;
const argsOf = (n) => [n, "someone@example.com"];

function ours(Broker, key) {
  const broker = new Broker({ connect: () => new Redis(url) });
  const jobs = new Jobs({ broker });
  return {
    add: (n) => jobs.enqueue("Job", argsOf(n)),
    addMany: (ns) => Promise.all(ns.map((n) => jobs.enqueue("Job", argsOf(n)))),
    waiting: () => admin.llen(key),
    work(run, onSuccess) {
      jobs.define("Job", { run, onSuccess });
      jobs.work({ default: width });
    },
    close: () => jobs.close(),
  };
}

function bullmq() {
  const connection = new Redis(url, { maxRetriesPerRequest: null });
  // Like ours, it then keeps no finished job.
  const defaultJobOptions = { removeOnComplete: true };
  const queue = new Queue("default", { connection, defaultJobOptions });
  let worker;
  return {
    add: (n) => queue.add("Job", argsOf(n)),
    addMany: (ns) =>
      queue.addBulk(ns.map((n) => ({ name: "Job", data: argsOf(n) }))),
    waiting: () => queue.getWaitingCount(),
    work(run, onSuccess) {
      worker = new Worker("default", ({ data }) => run(data), {
        connection,
        concurrency: width,
      }).on("completed", onSuccess);
    },
    async close() {
      await worker?.close();
      await queue.close();
      connection.disconnect();
    },
  };
}

const admin = new Redis(url);
const subject = {
  sidekiq: () => ours(SidekiqBroker, "queue:default"),
  resque: () => ours(ResqueBroker, "resque:queue:default"),
  bullmq,
}[library]();

async function inBulk(total, size) {
  for (let first = 0; first < total; first += size) {
    await subject.addMany(Array.from({ length: size }, (_, i) => first + i));
  }
}

/** `width` callers, each of which awaits one job before it adds the next. */
async function singly(total) {
  let next = 0;
  await Promise.all(Array.from({ length: width }, async () => {
    while (next < total) await subject.add(next++);
  }));
}

/** Ends when the broker has confirmed the last job's end. */
async function work() {
  const seen = new Set();
  let ended = 0;
  await new Promise((done) =>
    subject.work(([n]) => void seen.add(n), () => ++ended === count && done())
  );
  if (seen.size !== count) throw new Error(`Only ${seen.size} jobs ran`);
}

// Connects, and loads the scripts.
await singly(200);
await admin.flushall();
if (action === "work") await inBulk(count, 1000);

/** The CPU seconds so far, of this process and of Redis. */
async function cpu() {
  const { user, system } = process.cpuUsage();
  const used = (await admin.info("cpu")).matchAll(/cpu_(?:sys|user):(\S+)/g);
  const redis = [...used].reduce((sum, [, time]) => sum + Number(time), 0);
  return { client: (user + system) / 1e6, redis };
}

const before = await cpu();
const start = performance.now();
await { singly, bulk: (total) => inBulk(total, width), work }[action](count);
const seconds = (performance.now() - start) / 1000;
const after = await cpu();

const waiting = await subject.waiting();
if (waiting !== (action === "work" ? 0 : count)) {
  throw new Error(`${waiting} jobs are waiting`);
}
await subject.close();
await admin.flushall();
admin.disconnect();
console.log(JSON.stringify({
  perSecond: count / seconds,
  clientCpu: (after.client - before.client) / count * 1e6,
  redisCpu: (after.redis - before.redis) / count * 1e6,
}));
