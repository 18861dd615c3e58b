import { refuse } from "../internal/check.ts";
import { pathSegment } from "./schema.ts";

/** The most that the arguments of a job may weigh, as JSON in UTF-8. */
export const MAX_BYTES = 1024 * 1024;

/** Ruby refuses JSON deeper than 100, and the engines wrap ours in theirs. */
export const MAX_DEPTH = 64;

/** Whether a text takes more than `bytes` in UTF-8. */
export function exceedsBytes(text: string, bytes: number): boolean {
  if (text.length * 3 <= bytes) return false;
  // Counted by hand, as jsdom has no TextEncoder. A surrogate pair is 4 bytes.
  let size = 0;
  for (let at = 0; at < text.length && size <= bytes; at++) {
    const code = text.charCodeAt(at);
    const isSurrogate = code >= 0xd800 && code < 0xe000;
    size += code < 0x80 ? 1 : code < 0x800 || isSurrogate ? 2 : 3;
  }
  return size > bytes;
}

/** Returns the JSON of a job's arguments, or throws if JSON would change them. */
export function encodeArguments(args: unknown[]): string {
  if (!Array.isArray(args)) refuse("args", "an array", args);
  const parents: object[] = [];
  const keys: PropertyKey[] = [];
  const path = () => `args${keys.map(pathSegment).join("")}`;
  // Values may be shared, so a small structure can have a vast JSON. This
  // lower bound of its size ends the walk before that is built.
  let least = 0;

  function visit(value: unknown): void {
    least += typeof value === "string" ? value.length + 2 : 1;
    if (least > MAX_BYTES) throw tooLarge();
    if (isScalar(value)) return;
    if (!isContainer(value)) refuse(path(), "plain JSON data", value);
    if (parents.includes(value)) {
      throw new TypeError(
        `${path()} must be plain JSON data: received a cycle`,
      );
    }
    if (parents.push(value) > MAX_DEPTH) {
      throw new RangeError(`args must be nested at most ${MAX_DEPTH} deep`);
    }
    for (
      const key of Array.isArray(value) ? value.keys() : Object.keys(value)
    ) {
      keys.push(key);
      visit(value[key]);
      keys.pop();
    }
    parents.pop();
  }

  visit(args);
  const json = JSON.stringify(args);
  if (exceedsBytes(json, MAX_BYTES)) throw tooLarge();
  return json;
}

function tooLarge(): RangeError {
  return new RangeError(`args must be at most ${MAX_BYTES} bytes of JSON`);
}

function isScalar(value: unknown): boolean {
  return value === null || typeof value === "string" ||
    typeof value === "boolean" || Number.isFinite(value);
}

/** Whether it is an array or a plain object that JSON would take in full. */
function isContainer(value: unknown): value is Record<PropertyKey, unknown> {
  if (typeof value !== "object" || !value) return false;
  if (typeof (value as { toJSON?: unknown }).toJSON === "function") {
    return false;
  }
  const isShown = (key: symbol) =>
    Object.prototype.propertyIsEnumerable.call(value, key);
  if (Object.getOwnPropertySymbols(value).some(isShown)) return false;
  if (Array.isArray(value)) return Object.keys(value).length <= value.length;
  // Not a comparison with Object.prototype: each realm has its own.
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
