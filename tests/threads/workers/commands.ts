// Serves `[command, argument]`, for the tests of ThreadPool.

import { serve } from "@maxgo/dispatch/threads";

const identity = Math.random();
const aborts = [];
const forever = () => new Promise(() => {});
let release;

class QuotaError extends RangeError {
  name = "QuotaError";
  code = 429;
  callback = () => {};
}

function failDeepInside() {
  const error = new QuotaError("over quota", { cause: new TypeError("why") });
  error.self = error;
  throw error;
}

const COMMANDS = {
  echo: (value) => value,
  who: () => identity,
  task: async (
    _,
    { id, attempt, waitFor },
  ) => [id, attempt, await waitFor(Promise.resolve("waited"))],
  fail: failDeepInside,
  failWith: (value) => Promise.reject(value),
  failAll: () => Promise.any([Promise.reject(new URIError("one"))]),
  failUncloneably: () => Promise.reject(() => {}),
  giveUncloneable: () => () => {},
  hold: () => new Promise((resolve) => release = resolve),
  release: (value) => release(value),
  untilAborted: (_, { signal }) =>
    new Promise((resolve) => {
      signal.onabort = () =>
        resolve(aborts.push(signal.reason.name ?? signal.reason));
    }),
  aborts: () => aborts,
  firstAttempt: (command, task) =>
    task.attempt === 1 ? COMMANDS[command](undefined, task) : task.attempt,
  forever,
  spin() {
    // Deno cannot interrupt a loop, which would slow every later test.
    if (globalThis.Deno) {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    }
    while (true);
  },
  crash() {
    setTimeout(failDeepInside);
    return forever();
  },
  exit() {
    if (globalThis.close) globalThis.close();
    else globalThis.process.exit(3);
    return forever();
  },
  chatter() {
    const port = globalThis.postMessage
      ? globalThis
      : globalThis.process.getBuiltinModule("worker_threads").parentPort;
    for (const message of [null, "ready", [1, "failed", 1]]) {
      port.postMessage(message);
    }
    return "heard";
  },
  serveAgain: () => serve(() => {}),
};

serve(([command, argument], task) => COMMANDS[command](argument, task));
