const MAX_LENGTH = 1000;
/** Causes may form a ring. */
const MAX_DEPTH = 3;
/** Of the many causes of an `AggregateError`. */
const MAX_CAUSES = 3;

/** Describes whatever a task threw, in a bounded text. It never throws. */
export function errorText(error: unknown): string {
  const text = describe(error, MAX_DEPTH);
  if (text.length <= MAX_LENGTH) return text;
  // A plain slice would keep the whole text alive, and may split a character.
  return [...text.slice(0, MAX_LENGTH)].slice(0, -1).concat("…").join("");
}

/** A cause that cannot be shown hides neither its error nor the other causes. */
function describe(error: unknown, depth: number): string {
  try {
    if (typeof error !== "object" || error === null) return String(error);
    // By shape, since an error may come from another realm or thread.
    const { name, message, cause, errors } = error as Partial<AggregateError>;
    if (typeof message !== "string") return describeObject(error);
    const text = [name, message].filter(Boolean).join(": ");
    const causes: unknown[] = (cause === undefined ? [] : [cause])
      .concat(Array.isArray(errors) ? errors : []);
    if (causes.length === 0 || depth === 0) return text;
    const named = causes.slice(0, MAX_CAUSES)
      .map((cause) => describe(cause, depth - 1));
    const more = causes.length - named.length;
    if (more) named.push(`and ${more} more`);
    return `${text} (caused by ${named.join("; ")})`;
  } catch {
    return "An error that cannot be shown as text";
  }
}

function describeObject(value: object): string {
  const text = value.toString === undefined ? "" : String(value);
  return text && text !== "[object Object]" ? text : `${JSON.stringify(value)}`;
}
