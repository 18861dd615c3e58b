// Small helpers that work in every runtime.

import { assertEquals } from "@std/assert";

const { setTimeout } = globalThis;
const turn = () => new Promise((resolve) => setTimeout(resolve, 0));

/** `Promise.withResolvers`, which Node 20 lacks. */
export function deferred() {
  const result = {};
  result.promise = new Promise((resolve, reject) => {
    Object.assign(result, { resolve, reject });
  });
  return result;
}

/** A promise that never settles. */
export function never() {
  return new Promise(() => {});
}

/**
 * Lets everything happen that needs no time to pass, under fake timers too.
 * The second turn is for a dispatch that gave the event loop the first.
 */
export async function settle() {
  await turn();
  await turn();
}

/** Moves a `FakeTime` on, with all that is due done before and after. */
export async function advance(time, ms) {
  await turn();
  time.tick(ms);
  await turn();
}

/** Moves a `FakeTime` from timer to timer until none is left. */
export async function runTimers(time) {
  do await turn(); while (time.next());
}

/**
 * Has `Date.now()` give `now()`, until it is disposed. It replaces all of `Date`,
 * because the one of a `FakeTime` ignores a stub of its `now`.
 */
export function stubWallClock(now) {
  const original = Date;
  globalThis.Date = class extends original {
    static now = now;
  };
  return { [Symbol.dispose]: () => globalThis.Date = original };
}

/** Gives an object whose `state` and `value` follow a promise. */
export function watch(promise) {
  const seen = { state: "pending" };
  promise.then(
    (value) => Object.assign(seen, { state: "resolved", value }),
    (value) => Object.assign(seen, { state: "rejected", value }),
  );
  return seen;
}

/** The numbers from 0 up to, but without, `length`. */
export function range(length) {
  return Array.from({ length }, (_, index) => index);
}

/** Asserts that a dispatch holds nothing, and that every task ended once. */
export function assertEmpty(dispatch) {
  const { length, running, suspended, enqueued, succeeded, failed, cancelled } =
    dispatch.stats();
  assertEquals([length, running, suspended], [0, 0, 0]);
  assertEquals(succeeded + failed + cancelled, enqueued);
  assertEquals([...dispatch.tasks()], []);
}
