// Makes pools of each kind of worker that this runtime has.

import { describe } from "@std/testing/bdd";
import { ThreadPool } from "@maxgo/dispatch/threads";

const KINDS = {
  "Web Workers": globalThis.Worker,
  "worker_threads": globalThis.process?.getBuiltinModule("worker_threads")
    .Worker,
};

/** Deno runs the sources, and the others run bundles. */
const extension = import.meta.url.endsWith(".ts") ? "ts" : "js";

/**
 * Declares tests for each kind of worker. They get `makePool(options, script)`,
 * whose pools list their `workers`. `script` may be a function of their number.
 */
export function describePools(declare) {
  for (const [kind, Worker] of Object.entries(KINDS)) {
    if (!Worker) continue;
    const makePool = (options, script = "commands") => {
      const workers = [];
      const pool = new ThreadPool(() => {
        const name = script.call ? script(workers.length) : script;
        const url = new URL(`./workers/${name}.${extension}`, import.meta.url);
        const worker = new Worker(url, { type: "module" });
        const terminate = worker.terminate.bind(worker);
        worker.terminate = () => {
          worker.terminated = true;
          return terminate();
        };
        workers.push(worker);
        return worker;
      }, { size: 1, ...options });
      const live = () => workers.filter((one) => !one.terminated).length;
      return Object.assign(pool, { workers, live });
    };
    describe(`ThreadPool of ${kind}`, () => declare(makePool));
  }
}

/** Gives the error of a promise that must reject. */
export function errorOf(promise) {
  return promise.then((value) => {
    throw new Error(`Expected a rejection, got ${value}`);
  }, (error) => error);
}

/** Gives one field of each thread's stats. */
export function column(pool, field) {
  return pool.stats().map((thread) => thread[field]);
}

/** Starts a task, and resolves with its `result` once a thread has it. */
export async function begin(pool, input, options) {
  const result = pool.run(input, options);
  result.catch(() => {});
  await new Promise((resolve) => {
    const stop = pool.dispatch.on("started", ({ id }) => {
      if (id === result.id) resolve(stop());
    });
  });
  return { result, id: result.id };
}
