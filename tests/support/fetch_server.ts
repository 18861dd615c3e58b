// The loopback server that the tests of `limitFetch` call from every runtime.
//
// A path is `/SESSION/ROUTE`. Each test has a session of its own, whose record
// it reads at the route `record`.

import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer } from "node:http";
import { gzipSync } from "node:zlib";
import { MODELS } from "../portable/fetch/server_models.ts";

const CORS = {
  "access-control-allow-origin": "*",
  "access-control-allow-headers": "*",
  "access-control-allow-methods": "*",
  "access-control-expose-headers": "*",
};

const ROUTES = {
  /** Fails `?fail=` times with `?status=`, and then describes the request. */
  echo({ response, query, session, seen }) {
    if (session.requests.length <= Number(query.get("fail"))) {
      response.writeHead(Number(query.get("status")), {
        "retry-after-ms": "1",
      });
      return response.end("failed");
    }
    response.end(JSON.stringify(seen));
  },
  status({ response, query }) {
    response.writeHead(Number(query.get("code")), query.get("text") ?? "Odd");
    response.write("body");
    response.end();
  },
  /** Sends `?size=` bytes, with a Content-Length unless `?chunked`. */
  bytes({ response, query }) {
    const body = Buffer.alloc(Number(query.get("size")), "0123456789");
    if (query.has("chunked")) response.write(body);
    response.end(query.has("chunked") ? undefined : body);
  },
  gzip({ response }) {
    response.setHeader("content-encoding", "gzip");
    response.end(gzipSync("z".repeat(200_000)));
  },
  redirect({ response }) {
    response.writeHead(302, { location: "bytes?size=5&chunked" }).end();
  },
  /** Sends the start of a body, and the rest when `finish` or `drop` is called. */
  held({ response, query, session }) {
    response.statusCode = Number(query.get("status") ?? 200);
    if (query.has("length")) {
      response.setHeader("content-length", query.get("length"));
    }
    response.write("a".repeat(Number(query.get("size") ?? 2000)));
    session.held.push(response);
  },
  silent({ response, session }) {
    session.held.push(response);
  },
  /** Breaks the connection of the first `?times=` requests. */
  broken({ request, response, query, session }) {
    if (session.requests.length > Number(query.get("times"))) {
      response.end("mended");
    } else request.socket.end("not HTTP\r\n\r\n");
  },
  /** Answers after `?ms=`, under the limit of the model `?server=`. */
  limited({ response, query, session }) {
    const server = JSON.parse(query.get("server"));
    const model = session.model ??= MODELS[server.kind](server);
    const { status, headers } = model.admit(Date.now(), {});
    response.writeHead(status, headers);
    if (status !== 200) {
      session.refused++;
      return response.end("refused");
    }
    session.peak = Math.max(session.peak, ++session.active);
    setTimeout(() => {
      session.active--;
      model.leave?.();
      response.end("ok");
    }, Number(query.get("ms")));
  },
};

/** The routes that a test uses to look and to steer, which are not recorded. */
const CONTROLS = {
  record: ({ requests, refused, peak, open }) => ({
    requests,
    refused,
    peak,
    open,
  }),
  finish: ({ held }) =>
    held.splice(0).map((response) => void response.end("end")),
  drop: ({ held }) => held.splice(0).map((response) => void response.destroy()),
};

/** Starts the server. End it with `await using`. */
export async function serveForFetch() {
  const sessions = {};
  const server = createServer(async (request, response) => {
    const { pathname, searchParams: query } = new URL(
      request.url,
      "http://127.0.0.1",
    );
    const [, name, route] = pathname.split("/");
    const { method, headers } = request;
    const chunks = await Array.fromAsync(request).catch(() => []);
    response.setHeader("cache-control", "no-store");
    response.setHeader("content-type", "text/plain");
    if (!query.has("noCors")) {
      for (const header of Object.entries(CORS)) response.setHeader(...header);
    }
    if (method === "OPTIONS") return response.end();
    const session = sessions[name] ??= {
      requests: [],
      held: [],
      refused: 0,
      active: 0,
      peak: 0,
      open: 0,
    };
    if (CONTROLS[route]) {
      return response.end(JSON.stringify(CONTROLS[route](session)));
    }
    const seen = { method, headers, body: Buffer.concat(chunks).toString() };
    session.requests.push(seen);
    session.open++;
    response.on("close", () => session.open--);
    ROUTES[route]({ request, response, query, session, seen });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    async [Symbol.asyncDispose]() {
      server.closeAllConnections();
      await once(server.close(), "close");
    },
  };
}
