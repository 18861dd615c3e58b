// Reads the arguments of a call as `fetch` does: at once. The caller may change
// or reuse its objects while the call waits, and each attempt sends the same.

import { checkObject, checkSignal, optional } from "../internal/check.ts";
import type { FetchCall, FetchTask } from "./types.ts";

type Body = NonNullable<FetchCall["body"]>;
type Init = RequestInit & { task?: FetchTask | undefined; priority?: string };

/** The arguments of one call. */
export interface FetchArguments {
  call: FetchCall;
  /** What each attempt passes on, with a signal of its own. */
  input: string | Request;
  init: Init;
  /** The body of a `Request`, which must be read before it can be sent twice. */
  requestBody: Promise<ArrayBuffer> | undefined;
  /** The body is a stream, so it can be sent only once. */
  sendsOnce: boolean;
  signal: AbortSignal | undefined;
  task: FetchTask | undefined;
  priority: string | undefined;
}

/** The standard fields, which a class may have as getters that are not listed. */
const FIELDS = [
  "method",
  "headers",
  "body",
  "signal",
  "cache",
  "credentials",
  "integrity",
  "keepalive",
  "mode",
  "redirect",
  "referrer",
  "referrerPolicy",
];

function copyInit(init: object): Init {
  const copy: Record<string, unknown> = { ...init };
  if (Object.getPrototypeOf(init) === Object.prototype) return copy;
  // A `Request` may serve as `init`, and spreading it copies nothing.
  const names = [...FIELDS];
  for (const name in init) names.push(name);
  for (const name of names) {
    const value = (init as typeof copy)[name];
    if (value !== undefined && typeof value !== "function") copy[name] = value;
  }
  return copy;
}

/** The class of a value, whichever realm or library it is from. */
function classOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

/** A web stream, a Node stream, or an iterator, which Deno sends as a stream. */
function isStream(body: unknown): boolean {
  return ["getReader", "pipe", "next", Symbol.asyncIterator].some((member) =>
    typeof Object(body)[member] === "function"
  );
}

function copyBody(body: Body): Body {
  // Bun takes a generator function, and calls it for each attempt.
  if (typeof body !== "object" || isStream(body)) return body;
  if (ArrayBuffer.isView(body)) {
    return new Uint8Array(body.buffer, body.byteOffset, body.byteLength)
      .slice();
  }
  switch (classOf(body)) {
    case "ArrayBuffer":
      return (body as ArrayBuffer).slice(0);
    case "URLSearchParams":
      return new URLSearchParams(String(body));
    case "FormData": {
      const copy = new (body.constructor as typeof FormData)();
      (body as FormData).forEach((value, name) => copy.append(name, value));
      return copy;
    }
    case "Array":
      // Deno sends its items as chunks, and the others join them.
      return [...body as unknown as unknown[]] as unknown as Body;
    default: {
      // `fetch` sends the text of an object that it does not know. One with no
      // text of its own, such as a Blob, may be known to it.
      const text = String(body);
      return text === `[object ${classOf(body)}]` ? body : text;
    }
  }
}

function resolveUrl(input: unknown): URL {
  const { document, location } = globalThis as {
    document?: { baseURI: string };
    location?: { href: string };
  };
  return new URL(String(input), document?.baseURI ?? location?.href);
}

/** Throws what `fetch` would, which later could not be told from a network error. */
function checkWithRequest(
  url: URL,
  method: string,
  init: Init,
  hasBody: boolean,
): void {
  // Test runners may have no Request. Then the fetch is a mock.
  if (typeof Request !== "function") return;
  // A stand-in saves encoding the body. Only a web stream has rules of its own.
  const body = classOf(init.body) === "ReadableStream"
    ? init.body!
    : hasBody
    ? ""
    : null;
  new Request(url.href, { ...init, method, body, headers: [], signal: null });
}

/** Copies and checks the arguments of a call. */
export function readArguments(
  input: string | URL | Request,
  given: Init | null | undefined,
): FetchArguments {
  const request = typeof (input as Request)?.url === "string"
    ? input as Request
    : undefined;
  const url = resolveUrl(request?.url ?? input);
  const { task, signal = request?.signal, ...init } = copyInit(
    checkObject("init", given ?? {}),
  );
  optional(checkObject, "init.task", task);
  optional(checkSignal, "init.signal", signal ?? undefined);
  const method = String(init.method ?? request?.method ?? "GET");
  const hasInitBody = init.body !== undefined && init.body !== null;
  // Firefox has no `Request.body`, so there only the method can tell.
  const hasRequestBody = !!request && !hasInitBody && request.body !== null &&
    !/^(GET|HEAD)$/.test(request.method);
  if (url.username || url.password || Object.keys(init).length) {
    checkWithRequest(
      url,
      method,
      init,
      hasInitBody || hasRequestBody && !!request.body,
    );
  }

  const headers = new Headers(init.headers ?? request?.headers);
  const call: FetchCall = { url, method: method.toUpperCase(), headers };
  if (request?.referrer !== undefined && !Object.keys(init).length) {
    // Any `init` resets these, and ours always has a signal.
    init.referrer = request.referrer;
    init.referrerPolicy = request.referrerPolicy;
  }
  if (init.headers || request) init.headers = headers;
  if (hasInitBody) call.body = init.body = copyBody(init.body!);
  if (hasRequestBody && request.bodyUsed) {
    throw new TypeError("The body of the Request has already been used");
  }
  const requestBody = hasRequestBody ? request.arrayBuffer() : undefined;
  // The first attempt reports a failure, if the call gets that far.
  requestBody?.catch(() => {});
  return {
    call,
    input: request ?? url.href,
    init,
    requestBody,
    sendsOnce: isStream(init.body),
    signal: signal ?? undefined,
    task,
    priority: init.priority,
  };
}
