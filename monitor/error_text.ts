const MAX_LENGTH = 1000;
/** Causes may form a ring. */
const MAX_CAUSES = 3;

/** Describes whatever a task threw, in a bounded text. It never throws. */
export function errorText(error: unknown): string {
  let text: string;
  try {
    text = describe(error, MAX_CAUSES);
  } catch {
    return "An error that cannot be shown as text";
  }
  if (text.length <= MAX_LENGTH) return text;
  // A plain slice would keep the whole text alive, and may split a character.
  return [...text.slice(0, MAX_LENGTH)].slice(0, -1).concat("…").join("");
}

function describe(error: unknown, causes: number): string {
  if (typeof error !== "object" || error === null) return String(error);
  // By shape, since an error may come from another realm or thread.
  const { name, message, cause } = error as Partial<Error>;
  if (typeof message !== "string") {
    const text = error.toString === undefined ? "" : String(error);
    return text && text !== "[object Object]"
      ? text
      : `${JSON.stringify(error)}`;
  }
  const text = [name, message].filter(Boolean).join(": ");
  return cause === undefined || causes === 0
    ? text
    : `${text} (caused by ${describe(cause, causes - 1)})`;
}
