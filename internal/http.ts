// What the HTTP servers of the monitor and of the worker command share.

/** Why a request is refused. Its server catches it and sends it as the response. */
export class HttpError extends Error {
  readonly status: number;
  readonly headers: Record<string, string>;

  constructor(
    status: number,
    message: string,
    headers: Record<string, string> = {},
  ) {
    super(message);
    this.status = status;
    this.headers = headers;
  }
}

/**
 * Checks the bearer token of an `Authorization` header, in a time that depends
 * only on the length of what was sent.
 */
export function checkBearer(
  header: string | null | undefined,
  token: string,
): "valid" | "missing" | "wrong" {
  const sent = /^Bearer +(\S+)$/i.exec(header ?? "")?.[1];
  if (sent === undefined) return "missing";
  let difference = sent.length ^ token.length;
  for (let i = 0; i < sent.length; i++) {
    difference |= sent.charCodeAt(i) ^ token.charCodeAt(i % token.length);
  }
  return difference === 0 ? "valid" : "wrong";
}

/**
 * Reads a body, chunk by chunk. If it passes `maxBytes`, this stops reading and
 * returns `undefined`: the caller then cancels or drains the rest.
 */
export async function readBody(
  nextChunk: () => Promise<{ done?: boolean; value?: Uint8Array | undefined }>,
  maxBytes: number,
): Promise<Uint8Array<ArrayBuffer> | undefined> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for (let next = await nextChunk(); !next.done; next = await nextChunk()) {
    size += next.value!.length;
    if (size > maxBytes) return undefined;
    chunks.push(next.value!);
  }
  // Not through a Blob: the one of jsdom cannot be read.
  const body = new Uint8Array(size);
  for (const chunk of chunks.reverse()) body.set(chunk, size -= chunk.length);
  return body;
}
