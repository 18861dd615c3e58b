import { assertEquals, assertInstanceOf } from "@std/assert";
import { spy } from "@std/testing/mock";
import { deferred } from "../../support/helpers.ts";

/** Adds a task that holds its slot until `resolve` or `reject` is called. */
export function block(dispatch, options) {
  const blocker = deferred();
  blocker.id = dispatch.enqueue((task) => {
    blocker.task = task;
    return blocker.promise;
  }, options);
  return blocker;
}

/** Makes a task function that throws `value`. */
export function throwing(value) {
  return () => {
    throw value;
  };
}

export function assertDomException(error, name) {
  assertInstanceOf(error, DOMException);
  assertEquals(error.name, name);
}

/** A signal that counts its listeners. */
export function countedSignal() {
  const controller = new AbortController();
  const added = spy(controller.signal, "addEventListener");
  const removed = spy(controller.signal, "removeEventListener");
  return {
    signal: controller.signal,
    abort: (reason) => controller.abort(reason),
    listeners: () => added.calls.length - removed.calls.length,
  };
}

/** A queue with the three required members, and whatever `extra` adds. */
export function plainQueue(extra = () => ({})) {
  const tasks = [];
  return {
    get length() {
      return tasks.length;
    },
    enqueue: (task) => void tasks.push(task),
    dequeue: () => tasks.shift(),
    ...extra(tasks),
  };
}
