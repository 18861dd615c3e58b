import { refuse } from "../../internal/check.ts";
import { HttpError, readBody } from "../../internal/http.ts";
import { checked } from "./responses.ts";

const MAX_BYTES = 64 * 1024;

/**
 * Reads a JSON object that has no fields but `allowed`. The content type is
 * ignored, because `curl -d` calls everything a form.
 */
export async function readFields(
  request: Request,
  allowed: readonly string[],
): Promise<Record<string, unknown>> {
  const text = await readText(request);
  let body: Record<string, unknown>;
  try {
    body = JSON.parse(text);
  } catch (error) {
    throw new HttpError(
      400,
      `body must be JSON in UTF-8: ${(error as Error).message}`,
    );
  }
  if (typeof body !== "object" || body === null || Array.isArray(body)) {
    checked(() => refuse("body", "a JSON object", body));
  }
  checkNames("field", Object.keys(body), allowed);
  return body;
}

/** Turns down a misspelt name, which would otherwise do nothing in silence. */
export function checkNames(
  kind: string,
  names: Iterable<string>,
  allowed: readonly string[],
): void {
  for (const name of names) {
    if (allowed.includes(name)) continue;
    checked(() => refuse(kind, allowed.join(" or "), name));
  }
}

/** Turns the strings that stand for infinite numbers back into those. */
export function reviveNumber(value: unknown): number {
  const infinite = value === "Infinity" || value === "-Infinity";
  return infinite ? Number(value) : value as number;
}

async function readText(request: Request): Promise<string> {
  const tooLarge = () =>
    new HttpError(413, `body must be at most ${MAX_BYTES} bytes`);
  if (Number(request.headers.get("content-length")) > MAX_BYTES) {
    throw tooLarge();
  }
  // A body may come with no length, and have no end. Firefox has no `body`.
  const reader = (request.body ?? (await request.blob()).stream()).getReader();
  const bytes = await readBody(() => reader.read(), MAX_BYTES).catch(() => {
    throw new HttpError(400, "body broke off");
  });
  if (bytes) return new TextDecoder().decode(bytes);
  reader.cancel().catch(() => {});
  throw tooLarge();
}
