// Carries a thrown value between threads. Cloning alone would lose an error's
// own name and fields, and on some hosts its stack.

/** A thrown value, in a form that can always be cloned. */
export type Thrown = { value: unknown } | {
  kind: string | undefined;
  name: string;
  message: string;
  stack: string | undefined;
  fields: [key: string, value: Thrown, enumerable: boolean][];
  errors: Thrown[] | undefined;
};

const KINDS: Record<string, new (message: string) => Error> = {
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

/** Packs a thrown value, or else the error that says why it cannot be cloned. */
export function pack(value: unknown): Thrown {
  try {
    return packWithin(value, []);
  } catch (error) {
    return packWithin(error, []);
  }
}

function packWithin(error: unknown, outer: unknown[]): Thrown {
  if (!isError(error)) return { value: structuredClone(error) };
  const path = [...outer, error];
  /** Gives nothing for a part that is circular, or cannot be cloned. */
  const packPart = (read: () => unknown): Thrown[] => {
    try {
      const part = read();
      return path.includes(part) ? [] : [packWithin(part, path)];
    } catch {
      return [];
    }
  };
  const own = Object.keys(error);
  const keys = "cause" in error ? new Set([...own, "cause"]) : own;
  return {
    kind: Object.keys(KINDS).find((kind) => error instanceof KINDS[kind]!),
    name: String(error.name),
    message: String(error.message),
    stack: typeof error.stack === "string" ? error.stack : undefined,
    fields: [...keys].flatMap((key) =>
      packPart(() => Reflect.get(error, key))
        .map((
          part,
        ): [string, Thrown, boolean] => [key, part, own.includes(key)])
    ),
    errors: error instanceof AggregateError && Array.isArray(error.errors)
      ? error.errors.flatMap((one) => packPart(() => one))
      : undefined,
  };
}

/** Rebuilds a thrown value. An error gets the nearest built-in class. */
export function unpack(thrown: Thrown): unknown {
  if ("value" in thrown) return thrown.value;
  const { kind, name, message, stack, fields, errors } = thrown;
  const error = errors
    ? new AggregateError(errors.map(unpack), message)
    : kind === "DOMException"
    ? new DOMException(message, name)
    : new (kind ? KINDS[kind]! : Error)(message);
  const define = (key: string, value: unknown, enumerable = false) =>
    Object.defineProperty(error, key, {
      value,
      enumerable,
      writable: true,
      configurable: true,
    });
  if (error.name !== name) define("name", name);
  if (stack !== undefined) define("stack", stack);
  for (const [key, part, shown] of fields) define(key, unpack(part), shown);
  return error;
}
