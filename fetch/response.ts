// Makes the response that the caller gets: the platform's own wherever that can
// be, and otherwise one like it, whose body passes through a `ReadAhead`.

import { onWorkers } from "../internal/host.ts";
import { READ_AHEAD, type ReadAhead } from "./read_ahead.ts";

/** Whether a response has a body whose arrival can be watched. */
export function hasBody(response: Response, method: string): boolean {
  // Chromium gives an empty stream to responses that can have no body.
  return method !== "HEAD" && response.status >= 200 &&
    ![204, 205, 304].includes(response.status) &&
    // Mocks and node-fetch have no web stream, and Jest's jsdom has no Response.
    typeof response.body?.getReader === "function" && !response.body.locked &&
    typeof Response === "function";
}

/** The length of the body as it will be read, if the response says so. */
function declaredLength({ headers }: Response): number | undefined {
  const length = headers.get("content-length") ?? "";
  return /^\d+$/.test(length) && !headers.has("content-encoding")
    ? Number(length)
    : undefined;
}

/** Whether the whole body will fit in a `ReadAhead`. */
export function isSmall(response: Response): boolean {
  return declaredLength(response)! <= READ_AHEAD;
}

const clones = new WeakMap<Response, Response[]>();

/** Like `clone()`. Node 20 cancels the original's body when its clone is collected. */
export function cloneSafely(response: Response): Response {
  const clone = response.clone();
  clones.set(response, [...clones.get(response) ?? [], clone]);
  return clone;
}

/** Cancels a body that nobody will read. */
export function discard({ body }: { body?: unknown }): void {
  const stream = body as ReadableStream | null | undefined;
  if (typeof stream?.cancel === "function") stream.cancel().catch(() => {});
}

/** Closes the connection of a body that was dropped unread, as `fetch` does. */
const dropped = typeof FinalizationRegistry === "function" && !onWorkers
  ? new FinalizationRegistry<ReadAhead>((body) =>
    body.abort(new TypeError("The response was garbage collected"))
  )
  : undefined;

function streamOf(
  body: ReadAhead,
  length: number | undefined,
): ReadableStream<Uint8Array> {
  // Only the stream holds this. A browser may collect the stream's own JavaScript
  // object while a reader still uses the stream.
  const handle = { body };
  dropped?.register(handle, body);
  const source = {
    async pull(controller: ReadableByteStreamController) {
      const chunk = await handle.body.take();
      // A byte stream takes over the memory of its chunks, which may be shared.
      if (chunk) return controller.enqueue(new Uint8Array(chunk));
      controller.close();
      controller.byobRequest?.respond(0);
    },
    cancel: (reason: unknown) => handle.body.cancel(reason),
    // Without these, Workers sends no Content-Length, and reads 4 KiB at a time.
    ...onWorkers &&
      { expectedLength: length, autoAllocateChunkSize: READ_AHEAD },
  };
  return typeof ReadableByteStreamController === "function"
    ? new ReadableStream({ ...source, type: "bytes" })
    : new ReadableStream(source as object, { highWaterMark: 0 });
}

const READERS = ["arrayBuffer", "blob", "bytes", "formData", "json", "text"];

/** Gives `copy` and its clones what the constructor of a Response cannot. */
function disguise(
  copy: Response,
  original: Response,
  body: ReadAhead,
): Response {
  const members: Record<string, unknown> = {
    clone: () => disguise(Response.prototype.clone.call(copy), original, body),
  };
  for (const name of READERS) {
    const read =
      (copy as unknown as Record<string, () => Promise<unknown>>)[name];
    // Chromium turns any failure of a script's stream into a TypeError.
    members[name] = read && (() =>
      read.call(copy).catch((error) => {
        throw body.failure ? body.failure.error : error;
      }));
  }
  for (
    const name of ["url", "redirected", "type", "status", "statusText"] as const
  ) {
    if (copy[name] !== original[name]) members[name] = original[name];
  }
  for (const [name, value] of Object.entries(members)) {
    Object.defineProperty(copy, name, {
      value,
      configurable: true,
      writable: typeof value === "function",
    });
  }
  return copy;
}

/** Makes a response like `original`, which reads from `body`. */
export function rebuild(original: Response, body: ReadAhead): Response {
  const { status, statusText, headers, cf } = original as Response & {
    cf?: unknown;
  };
  const stream = streamOf(body, declaredLength(original));
  const init = {
    // A server may send what the constructor refuses.
    status: Math.min(status, 599),
    statusText: /^[ -~]*$/.test(statusText) ? statusText : "",
    headers,
    cf,
  };
  return disguise(new Response(stream, init), original, body);
}
