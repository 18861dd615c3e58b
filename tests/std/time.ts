// Stands in for the part of `@std/testing/time` that the tests use. Like the
// real one, it moves `Date` and the timers, but not `performance.now()`.

import fakeTimers from "@sinonjs/fake-timers";

const { setTimeout } = globalThis;

export class FakeTime {
  #clock;

  constructor(start = Date.now()) {
    this.#clock = fakeTimers.install({
      now: new Date(start).getTime(),
      toFake: [
        "Date",
        "setTimeout",
        "clearTimeout",
        "setInterval",
        "clearInterval",
      ],
    });
  }

  get now() {
    return this.#clock.now;
  }

  tick(ms = 0) {
    this.#clock.tick(ms);
  }

  /** Runs the pending microtasks, and then ticks. It runs none in between. */
  async tickAsync(ms = 0) {
    await this.runMicrotasks();
    this.tick(ms);
  }

  /** Moves to the time of the next timer, and tells whether there was one. */
  next() {
    if (this.#clock.countTimers() === 0) return false;
    this.#clock.next();
    this.tick(0);
    return true;
  }

  async nextAsync() {
    await this.runMicrotasks();
    return this.next();
  }

  runMicrotasks() {
    return new Promise((resolve) => setTimeout(resolve, 0));
  }

  restore() {
    this.#clock.uninstall();
  }

  [Symbol.dispose]() {
    this.restore();
  }
}
