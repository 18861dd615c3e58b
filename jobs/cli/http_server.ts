import { createServer, type IncomingMessage } from "node:http";
import { checkBearer, HttpError, readBody } from "../../internal/http.ts";
import type { Monitor } from "../../monitor/mod.ts";
import { MAX_BYTES } from "../arguments.ts";
import type { Jobs } from "../mod.ts";
import { answerFailed } from "./failed_routes.ts";
import type { Address } from "./config.ts";
import type { MessageIntake } from "./message_intake.ts";
import { type Listener, listening } from "./listen.ts";
import { messageOf } from "./log.ts";

/** The largest arguments, and room for the rest of a message. */
const MAX_BODY = MAX_BYTES + 4096;

/** What the HTTP server serves. */
export interface HttpContext {
  readonly jobs: Jobs;
  readonly intake: MessageIntake;
  readonly token: string | undefined;
  /** It comes after the sockets, so that a taken port starts no job. */
  monitor: Monitor | undefined;
}

/** Serves the routes below `/jobs`, and leaves every other path to the monitor. */
export async function listenHttp(
  at: Address,
  context: HttpContext,
): Promise<Listener> {
  const server = createServer(async (incoming, outgoing) => {
    const response = await answer(incoming, context).catch(toResponse);
    const body = new Uint8Array(await response.arrayBuffer());
    outgoing.writeHead(response.status, Object.fromEntries(response.headers));
    outgoing.end(body);
  });
  const bound = listening("http", server, at);
  server.listen(at.port, at.host);
  return {
    address: await bound,
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}

async function answer(
  incoming: IncomingMessage,
  context: HttpContext,
): Promise<Response> {
  const { method = "GET", headers: { authorization } } = incoming;
  const url = new URL(`http://localhost${incoming.url}`);
  if (/^\/jobs\/?$/.test(url.pathname)) return await postJob(incoming, context);
  if (/^\/jobs\/failed(\/|$)/.test(url.pathname)) {
    const refusal = tokenRefusal(incoming, context.token, "/jobs/failed");
    if (refusal) throw new HttpError(...refusal);
    return await answerFailed(method, url, context.jobs);
  }
  if (!context.monitor) throw new HttpError(503, "The worker is starting");
  const body = await readWholeBody(incoming);
  if (!body) throw new HttpError(413, `body must be at most ${MAX_BODY} bytes`);
  const response = await context.monitor.fetch(
    new Request(url, {
      method,
      headers: authorization ? { authorization } : {},
      body: method === "GET" || method === "HEAD" ? null : body,
    }),
  );
  return url.pathname === "/metrics" && response.ok && method === "GET"
    ? new Response(await response.text() + context.intake.metrics(), response)
    : response;
}

async function postJob(
  incoming: IncomingMessage,
  { intake, token }: HttpContext,
): Promise<Response> {
  if (incoming.method !== "POST") {
    throw new HttpError(405, "method must be POST", { allow: "POST" });
  }
  const refusal = tokenRefusal(incoming, token, "POST /jobs");
  if (refusal) throw intake.refuse("http", ...refusal);
  const body = await readWholeBody(incoming);
  if (!body) {
    throw intake.refuse("http", 413, `the message is over ${MAX_BODY} bytes`);
  }
  const id = await intake.accept("http", body);
  return Response.json({ id }, { status: 202 });
}

/** Why a request may not use a route that needs the token, if it may not. */
function tokenRefusal(
  incoming: IncomingMessage,
  token: string | undefined,
  route: string,
): [status: number, reason: string] | undefined {
  if (token === undefined) return [403, `${route} is off, as no token is set`];
  return checkBearer(incoming.headers.authorization, token) === "valid"
    ? undefined
    : [401, "the bearer token is missing or wrong"];
}

/** Returns nothing if it is too large. It reads on, so that the sender hears why. */
async function readWholeBody(
  incoming: IncomingMessage,
): Promise<Uint8Array<ArrayBuffer> | undefined> {
  const chunks = incoming[Symbol.asyncIterator]();
  const body = await readBody(() => chunks.next(), MAX_BODY);
  if (!body) { while (!(await chunks.next()).done); }
  return body;
}

function toResponse(error: unknown): Response {
  // Anything else is a request that broke off, or that no Request can stand for.
  const status = error instanceof HttpError ? error.status : 400;
  const headers = new Headers(error instanceof HttpError ? error.headers : {});
  if (status === 401) headers.set("www-authenticate", "Bearer");
  return Response.json({ error: messageOf(error) }, { status, headers });
}
