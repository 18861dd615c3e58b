// Carries a thrown value between threads. Cloning alone would lose an error's
// own name and fields, and on some hosts its stack.

/** A thrown value, in a form that can always be cloned. */
export type SerializedError = { value: unknown } | {
  /** The name of its nearest built-in class. */
  kind: string | undefined;
  name: string;
  message: string;
  stack: string | undefined;
  fields:
    (readonly [key: string, value: SerializedError, enumerable: boolean])[];
  errors: SerializedError[] | undefined;
};

const CLASSES: Record<string, new (message: string) => Error> = {
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  DOMException,
};

function isError(value: unknown): value is Error {
  return value instanceof Error ||
    Object.prototype.toString.call(value) === "[object Error]";
}

/** Throws for a value that cannot be sent. Jest's jsdom lacks `structuredClone`. */
function clone(value: unknown): unknown {
  if (typeof structuredClone === "function") return structuredClone(value);
  return JSON.parse(JSON.stringify([value]))[0];
}

/** Serializes a thrown value, or else the error that says why it cannot be cloned. */
export function serializeError(value: unknown): SerializedError {
  try {
    return serialize(value, []);
  } catch (error) {
    return serialize(error, []);
  }
}

function serialize(error: unknown, parents: unknown[]): SerializedError {
  if (!isError(error)) return { value: clone(error) };
  const path = [...parents, error];
  /** Returns nothing for a part that is circular, or cannot be cloned. */
  const tryPart = (read: () => unknown): SerializedError | undefined => {
    try {
      const part = read();
      return path.includes(part) ? undefined : serialize(part, path);
    } catch {
      return undefined;
    }
  };
  const own = Object.keys(error);
  const keys = "cause" in error ? new Set([...own, "cause"]) : own;
  return {
    kind: Object.keys(CLASSES).find((kind) => error instanceof CLASSES[kind]!),
    name: String(error.name),
    message: String(error.message),
    stack: typeof error.stack === "string" ? error.stack : undefined,
    fields: [...keys].flatMap((key) => {
      const part = tryPart(() => Reflect.get(error, key));
      return part ? [[key, part, own.includes(key)] as const] : [];
    }),
    errors: error instanceof AggregateError && Array.isArray(error.errors)
      ? error.errors.flatMap((one) => tryPart(() => one) ?? [])
      : undefined,
  };
}

/** Rebuilds a thrown value. An error gets the nearest built-in class. */
export function deserializeError(data: SerializedError): unknown {
  if ("value" in data) return data.value;
  const { kind, name, message, stack, fields, errors } = data;
  const error = errors
    ? new AggregateError(errors.map(deserializeError), message)
    : kind === "DOMException"
    ? new DOMException(message, name)
    : new (kind ? CLASSES[kind]! : Error)(message);
  const define = (key: string, value: unknown, enumerable = false) =>
    Object.defineProperty(error, key, {
      value,
      enumerable,
      writable: true,
      configurable: true,
    });
  if (error.name !== name) define("name", name);
  if (stack !== undefined) define("stack", stack);
  for (const [key, part, shown] of fields) {
    define(key, deserializeError(part), shown);
  }
  return error;
}
