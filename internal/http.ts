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
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  for (let size = 0; size <= maxBytes;) {
    const { done, value } = await nextChunk();
    if (done) return new Uint8Array(await new Blob(chunks).arrayBuffer());
    chunks.push(value as Uint8Array<ArrayBuffer>);
    size += value!.byteLength;
  }
  return undefined;
}
