type HeaderRecord = Record<string, string>;

/** A response that is never cached, nor taken for another type. */
export function respond(
  body: string,
  type: string,
  headers: HeaderRecord = {},
  status = 200,
): Response {
  return new Response(body, {
    status,
    headers: {
      "content-type": type,
      "cache-control": "no-store",
      "x-content-type-options": "nosniff",
      ...headers,
    },
  });
}

/** A JSON response. An infinite number, which JSON lacks, becomes a string. */
export function json(
  value: unknown,
  headers?: HeaderRecord,
  status?: number,
): Response {
  const body = JSON.stringify(
    value,
    (_, item) => item === Infinity || item === -Infinity ? String(item) : item,
  );
  return respond(`${body}\n`, "application/json", headers, status);
}
