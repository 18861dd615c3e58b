// The definitions, which the producer and the workers share. The jobs are kept
// in memory, or in Sidekiq's format on the Redis at REDIS_URL if that is set.

import process from "node:process";
import { type Job, Jobs } from "@maxgo/dispatch/jobs";
import { SidekiqBroker } from "@maxgo/dispatch/jobs/redis";
import { Redis } from "ioredis";
import { z } from "zod";

const url = process.env.REDIS_URL;

const jobs: Jobs = new Jobs({
  broker: url
    ? new SidekiqBroker({ connect: () => new Redis(url) })
    : undefined,
});

export const sendWelcome: Job<[string]> = jobs.define("SendWelcome", {
  queue: "welcome",
  schema: z.tuple([z.email()]),
  retry: { times: 3, delay: 200 },
  timeout: 5000,
  run([address], { attempt }) {
    if (address.startsWith("grace") && attempt === 1) {
      console.log(`The mail server turned ${address} away`);
      throw new Error("The mail server is busy");
    }
    console.log(`Welcomed ${address} at attempt ${attempt}`);
  },
});

export default jobs;
