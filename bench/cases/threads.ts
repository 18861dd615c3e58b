// Runs `count` tasks of `rounds` steps each on `size` warm threads, with
// `inFlight` of them outstanding.

import process from "node:process";
import { Worker as NodeWorker } from "node:worker_threads";
import { ThreadPool } from "../../threads/mod.ts";
import work from "./threads_work.ts";
import { input } from "./support.ts";

const { library, size, count, rounds, inFlight } = input;
const beside = (name) => new URL(name, import.meta.url);

const LIBRARIES = {
  dispatch() {
    const Worker = globalThis.Worker ?? NodeWorker;
    const script = beside("threads_worker.js");
    return new ThreadPool(() => new Worker(script, { type: "module" }), {
      size,
    });
  },
  async tinypool() {
    const { Tinypool } = await import("tinypool");
    const filename = beside("threads_work.js").href;
    const pool = new Tinypool({ filename, minThreads: size, maxThreads: size });
    return { run: (input) => pool.run(input), close: () => pool.destroy() };
  },
};

const SEEDS = 3;
const expected = Array.from(
  { length: SEEDS },
  (_, index) => work({ seed: index + 1, rounds }),
);
const pool = await LIBRARIES[library]();

async function runTasks(total) {
  let [started, right] = [0, 0];
  await Promise.all(Array.from({ length: inFlight }, async () => {
    while (started < total) {
      const index = started++ % SEEDS;
      const result = await pool.run({ seed: index + 1, rounds });
      if (result === expected[index]) right++;
    }
  }));
  if (right !== total) {
    throw new Error(`${right} of ${total} results are right`);
  }
}

// Starts every thread, and lets each compile its code.
await runTasks(Math.ceil(count / 4));
const [start, cpuStart] = [performance.now(), process.cpuUsage()];
await runTasks(count);
const time = 1000 * (performance.now() - start);
const { user, system } = process.cpuUsage(cpuStart);
await pool.close();
// Microseconds for each task.
console.log(
  JSON.stringify({ time: time / count, cpu: (user + system) / count }),
);
