// A benchmark uses this too, so it imports nothing from `@std`.

import assert from "node:assert";
import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { bundle, tempFolder } from "../../support/commands.ts";
import { serveWorker } from "../../support/workerd.ts";

/** Polls until `test` gives something, and gives that. */
export async function until(test) {
  for (const end = Date.now() + 20_000; Date.now() < end; await delay(10)) {
    const value = await test();
    if (value) return value;
  }
  assert(false, `It never came true: ${test}`);
}

/** Runs a test on all the named builds at once, and says on which it failed. */
export async function onEach(builds, test) {
  const results = await Promise.allSettled(Object.values(builds).map(test));
  for (const [index, { status, reason }] of results.entries()) {
    if (status === "fulfilled") continue;
    throw new Error(`Failed on ${Object.keys(builds)[index]}`, {
      cause: reason,
    });
  }
}

/** An API that answers after `?ms=`, and records how it is used. */
async function serveUpstream() {
  const upstream = { active: 0, peak: 0, calls: [] };
  const server = createServer((request, response) => {
    const { pathname, searchParams } = new URL(request.url, "http://127.0.0.1");
    upstream.calls.push({ name: pathname.slice(1), at: Date.now() });
    upstream.peak = Math.max(upstream.peak, ++upstream.active);
    const leave = () => {
      clearTimeout(timer);
      request.socket.off("close", leave).off("end", leave);
      upstream.active--;
    };
    const timer = setTimeout(() => {
      leave();
      response.statusCode = pathname.endsWith("/missing") ? 404 : 200;
      response.end(JSON.stringify(pathname));
    }, Number(searchParams.get("ms") ?? 20));
    request.socket.on("close", leave).on("end", leave);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(upstream, {
    url: `http://127.0.0.1:${server.address().port}`,
    async [Symbol.asyncDispose]() {
      server.closeAllConnections();
      await once(server.close(), "close");
    },
  });
}

const sources = new Map();

/** Starts a Worker in workerd, with an upstream server of its own. */
export async function startWorker(entry, options) {
  await using stack = new AsyncDisposableStack();
  const file = `${stack.use(await tempFolder()).path}/worker.js`;
  if (!sources.has(entry)) {
    sources.set(
      entry,
      bundle(entry, file).then((path) => Deno.readTextFile(path)),
    );
  }
  await Deno.writeTextFile(file, await sources.get(entry));
  const upstream = stack.use(await serveUpstream());
  const vars = { UPSTREAM: upstream.url };
  const worker = stack.use(await serveWorker(file, { ...options, vars }));
  const target = (path, input) =>
    `/${path}?input=${encodeURIComponent(JSON.stringify(input))}`;
  const resources = stack.move();
  const isolates = worker.ports.map((port) => ({
    url: `http://127.0.0.1:${port}`,
    /** Makes a request that must be answered, and gives its JSON. */
    async call(path, input = {}, body = undefined) {
      const signal = AbortSignal.timeout(60_000);
      const url = `http://127.0.0.1:${port}` + target(path, input);
      const response = await fetch(url, { method: "POST", body, signal });
      const text = await response.text();
      assert(response.ok, `${path}: ${text}\n${worker.log().slice(-2000)}`);
      return JSON.parse(text);
    },
    /** Makes a request, and gives the function that resets its socket. */
    async open(path, input = {}) {
      const socket = connect(port, "127.0.0.1");
      await once(socket, "connect");
      socket.write(
        `GET ${target(path, input)} HTTP/1.1\r\nHost: worker\r\n\r\n`,
      );
      // workerd does not notice a plain close.
      return () => once(socket.resetAndDestroy(), "close");
    },
  }));
  return {
    upstream,
    log: worker.log,
    isolates,
    ...isolates[0],
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  };
}
