// What the tests of jobs share, in every runtime.

import { stub } from "@std/testing/mock";

const { setTimeout, Date } = globalThis;

/** Asks until `probe` gives something truthy, and gives that. */
export async function until(probe, limit = 30_000) {
  const deadline = Date.now() + limit;
  for (;;) {
    const value = await probe();
    if (value) return value;
    if (Date.now() > deadline) throw new Error(`Still false: ${probe}`);
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}

/** Collects what is logged as an error or a warning. End it with `using`. */
export function captureLog() {
  const lines = [];
  const stubs = ["error", "warn"].map((level) =>
    stub(console, level, (...parts) => lines.push(parts.map(String).join(" ")))
  );
  return {
    lines,
    [Symbol.dispose]: () => stubs.forEach((one) => one.restore()),
  };
}

/** Rejects with the signal's reason once it aborts. */
export function aborted(signal) {
  return new Promise((_, reject) =>
    signal.addEventListener("abort", () => reject(signal.reason))
  );
}

/** A Standard Schema that wants one string. */
export const ONE_STRING = {
  "~standard": {
    version: 1,
    validate: (value) =>
      typeof value[0] === "string"
        ? { value }
        : { issues: [{ message: "not a string", path: [0] }] },
  },
};

/** Collects `jobs.failed()` into an array. */
export async function listFailed(jobs, options) {
  const all = [];
  for await (const job of jobs.failed(options)) all.push(job);
  return all;
}
