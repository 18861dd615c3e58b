// Argument checks. Each one returns the value that it accepts, and otherwise
// throws an error that names the argument and the value.

function show(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "bigint") return `${value}n`;
  // An object's own toString may be missing, throw, or print a page of source.
  return Object(value) === value
    ? Object.prototype.toString.call(value)
    : String(value);
}

/** Throws the error for an argument that is not what it must be. */
export function refuse(
  name: string,
  expected: string,
  value: unknown,
  Kind: new (message: string) => Error = TypeError,
): never {
  throw new Kind(`${name} must be ${expected}: received ${show(value)}`);
}

/** A check of one argument. */
export type Check<T> = (name: string, value: T) => T;

/** Makes a check for the numbers that `accepts` lets through. */
export function numberCheck(
  expected: string,
  accepts: (value: number) => boolean,
): Check<number> {
  return (name, value) => {
    if (typeof value !== "number") refuse(name, expected, value);
    return accepts(value) ? value : refuse(name, expected, value, RangeError);
  };
}

/** Accepts a number of slots, tasks or retries. */
export const checkCount: Check<number> = numberCheck(
  "an integer >= 0 or Infinity",
  (value) => value >= 0 && Math.floor(value) === value,
);

/** Accepts a time that will pass. */
export const checkDelay: Check<number> = numberCheck(
  "a finite number >= 0",
  (value) => value >= 0 && value < Infinity,
);

/** Accepts a time limit, where `Infinity` means none. */
export const checkTimeout: Check<number> = numberCheck(
  "a number >= 0",
  (value) => value >= 0,
);

/** Accepts a number that can be ordered. */
export const checkKey: Check<number> = numberCheck(
  "a number",
  (value) => !Number.isNaN(value),
);

function typeCheck(type: string): <T>(name: string, value: T) => T {
  return (name, value) =>
    // deno-lint-ignore valid-typeof
    typeof value === type ? value : refuse(name, `a ${type}`, value);
}

/** Accepts a function. */
export const checkFunction: <T>(name: string, value: T) => T = typeCheck(
  "function",
);

/** Accepts a string. */
export const checkString: Check<string> = typeCheck("string");

/** Accepts a boolean. */
export const checkBoolean: Check<boolean> = typeCheck("boolean");

/** Accepts an object, but not `null`. */
export function checkObject<T>(name: string, value: T): T {
  return value && typeof value === "object"
    ? value
    : refuse(name, "an object", value);
}

/** Accepts an object that is no array or `Map`, whose entries would be missed. */
export function checkRecord<T extends object>(name: string, value: T): T {
  return Symbol.iterator in checkObject(name, value)
    ? refuse(name, "one plain object", value)
    : value;
}

/** Accepts an amount for each budget, and returns a copy. */
export function checkCost(
  name: string,
  cost: Readonly<Record<string, number>>,
): Record<string, number> {
  const copy = { ...checkRecord(name, cost) };
  for (const budget in copy) {
    const amount = copy[budget]!;
    // Only a bad amount pays for building its name.
    if (!(Number.isFinite(amount) && amount >= 0)) {
      checkDelay(`${name}.${budget}`, amount);
    }
  }
  return copy;
}

/** Accepts an `AbortSignal` of any realm. */
export function checkSignal(name: string, value: AbortSignal): AbortSignal {
  return typeof value?.addEventListener === "function" && "aborted" in value
    ? value
    : refuse(name, "an AbortSignal", value);
}

/** Applies a check unless the value is absent. */
export function optional<T>(
  check: Check<T>,
  name: string,
  value: T | undefined,
): T | undefined {
  return value === undefined ? undefined : check(name, value);
}
