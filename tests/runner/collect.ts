// Runs the gathered tests inside a runtime that has no `Deno.test`.

import { tests } from "../std/bdd.ts";

const TIMEOUT = 120_000;
const { setTimeout, clearTimeout } = globalThis;

// Where a runtime lacks these, esbuild's `using` looks for the registered ones.
Symbol.dispose ??= Symbol.for("Symbol.dispose");
Symbol.asyncDispose ??= Symbol.for("Symbol.asyncDispose");

function explain(error) {
  const stack = error?.stack ?? "";
  return stack.includes(error?.message) ? stack : `${error}\n${stack}`;
}

/** Gives `{ passed, skipped, failures }`. An unhandled rejection is a failure. */
export async function runTests() {
  const report = { passed: 0, skipped: 0, failures: [] };
  const unhandled = new Map();
  let current;
  const onUnhandled = (reason, promise) =>
    unhandled.set(promise, `${current}: unhandled: ${explain(reason)}`);
  if (globalThis.Bun || !globalThis.addEventListener) {
    globalThis.process.on("unhandledRejection", onUnhandled);
  } else {
    addEventListener("unhandledrejection", (event) => {
      event.preventDefault();
      onUnhandled(event.reason, event.promise);
    });
    // workerd reports a rejection that is handled a few microtasks later.
    addEventListener("rejectionhandled", (e) => unhandled.delete(e.promise));
  }

  for (const { name, fn, ignore } of tests) {
    if (ignore) {
      report.skipped++;
      continue;
    }
    current = name;
    let timer;
    try {
      await new Promise((resolve, reject) => {
        timer = setTimeout(() => reject(new Error("It hangs")), TIMEOUT);
        fn().then(resolve, reject);
      });
      report.passed++;
    } catch (error) {
      report.failures.push(`${name}: ${explain(error)}`);
    }
    clearTimeout(timer);
  }
  await new Promise((resolve) => setTimeout(resolve, 0));
  report.failures.push(...unhandled.values());
  return report;
}
