// Stands in for the part of `@std/assert` that the tests use.

import { assert as chai, AssertionError } from "chai";

export { AssertionError };

export function fail(message = "Failed assertion") {
  throw new AssertionError(message);
}

export function assert(value, message) {
  if (!value) fail(message ?? `Expected a truthy value, got ${value}`);
}

export function assertEquals(actual, expected, message) {
  try {
    chai.deepEqual(actual, expected, message);
  } catch (error) {
    // Chai's own message cuts both values short.
    error.message += `\n  actual: ${show(actual)}\nexpected: ${show(expected)}`;
    throw error;
  }
}

function show(value) {
  try {
    return JSON.stringify(value)?.slice(0, 2000);
  } catch {
    return String(value);
  }
}

export function assertNotEquals(actual, expected, message) {
  chai.notDeepEqual(actual, expected, message);
}

export function assertStrictEquals(actual, expected, message) {
  assert(
    Object.is(actual, expected),
    message ?? `Expected ${show(actual)} to be ${show(expected)} itself`,
  );
}

export function assertInstanceOf(actual, Class, message) {
  chai.instanceOf(actual, Class, message);
}

export function assertLess(actual, bound, message) {
  chai.isBelow(actual, bound, message);
}

export function assertLessOrEqual(actual, bound, message) {
  chai.isAtMost(actual, bound, message);
}

export function assertGreater(actual, bound, message) {
  chai.isAbove(actual, bound, message);
}

export function assertGreaterOrEqual(actual, bound, message) {
  chai.isAtLeast(actual, bound, message);
}

export function assertMatch(actual, pattern, message) {
  assert(pattern.test(actual), message ?? `No ${pattern} in: ${actual}`);
}

export function assertNotMatch(actual, pattern, message) {
  assert(!pattern.test(actual), message ?? `Found ${pattern} in: ${actual}`);
}

export function assertStringIncludes(actual, part, message) {
  assert(actual.includes(part), message ?? `No "${part}" in: ${actual}`);
}

export function assertObjectMatch(actual, expected, message) {
  assertEquals(project(actual, expected), expected, message);
}

/** Cuts `value` down to the fields that `shape` has. */
function project(value, shape) {
  if (shape?.constructor !== Object || Object(value) !== value) return value;
  return Object.fromEntries(
    Object.keys(shape).filter((key) => key in value)
      .map((key) => [key, project(value[key], shape[key])]),
  );
}

export function assertIsError(error, Class, part, message) {
  assertInstanceOf(error, Error, message);
  if (Class) assertInstanceOf(error, Class, message);
  if (part) assertStringIncludes(error.message, part, message);
}

export function assertThrows(fn, Class, part, message) {
  try {
    fn();
  } catch (error) {
    if (typeof Class === "function") assertIsError(error, Class, part, message);
    return error;
  }
  fail(message ?? "Expected the function to throw");
}

export async function assertRejects(fn, Class, part, message) {
  const promise = fn();
  assert(promise?.then, "Expected the function to return a promise");
  try {
    await promise;
  } catch (error) {
    if (typeof Class === "function") assertIsError(error, Class, part, message);
    return error;
  }
  fail(message ?? "Expected the function to reject");
}
