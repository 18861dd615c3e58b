// Stands in for the part of `@std/testing/mock` that the tests use.

import { assertEquals } from "./assert.ts";

function record(fn) {
  function recorder(...args) {
    const call = { args };
    recorder.calls.push(call);
    return call.returned = fn.apply(this, args);
  }
  recorder.calls = [];
  return recorder;
}

export function stub(object, name, replacement = () => {}) {
  const own = Object.getOwnPropertyDescriptor(object, name);
  const value = record(replacement);
  value.original = object[name];
  value.restore = value[Symbol.dispose] = () => {
    if (own) Object.defineProperty(object, name, own);
    else delete object[name];
  };
  Object.defineProperty(object, name, {
    value,
    configurable: true,
    writable: true,
  });
  return value;
}

export function spy(target = () => {}, name) {
  return name ? stub(target, name, target[name]) : record(target);
}

export function assertSpyCalls(spied, count) {
  assertEquals(spied.calls.length, count, "number of calls");
}
