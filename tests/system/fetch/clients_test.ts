import { once } from "node:events";
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import express from "express";
import { rateLimit } from "express-rate-limit";
import { limitFetch } from "../../../fetch/mod.ts";
import { mustRun } from "../../support/commands.ts";
import { deferred, range } from "../../support/helpers.ts";
import {
  overUndici,
  postWithKy,
  repositoryName,
  streamReply,
} from "./fixtures/clients.ts";

/** Serves an Express app, whose first request gets `refuse` if that is given. */
async function serve(handlers, refuse) {
  const app = express();
  const served = { requests: 0 };
  app.use(
    express.json(),
    (_request, response, next) =>
      served.requests++ || !refuse ? next() : refuse(response),
  );
  app.use(...handlers);
  const server = app.listen(0, "127.0.0.1");
  await once(server, "listening");
  return Object.assign(served, {
    url: `http://127.0.0.1:${server.address().port}`,
    async [Symbol.asyncDispose]() {
      server.closeAllConnections();
      await once(server.close(), "close");
    },
  });
}

const tooMany = (response) =>
  response.status(429).set("retry-after-ms", "5").json({});

// The clients and the limiter keep timers and sockets of their own.
describe(
  "A limited fetch",
  { sanitizeOps: false, sanitizeResources: false },
  () => {
    it("has the types that the clients take, and takes undici's fetch", async () => {
      await mustRun([
        Deno.execPath(),
        "check",
        "tests/system/fetch/fixtures/clients.ts",
      ]);
    });

    it("streams a reply of the openai SDK, and holds the slot until its end", async () => {
      const firstWordSeen = deferred();
      await using server = await serve([async (request, response) => {
        const send = (content) =>
          response.write(
            `data: ${
              JSON.stringify({ choices: [{ delta: { content } }] })
            }\n\n`,
          );
        response.type("text/event-stream");
        send(request.body.messages[0].content);
        await firstWordSeen.promise;
        send(" back");
        response.end("data: [DONE]\n\n");
      }], tooMany);
      const costs = [];
      const fetch = limitFetch({
        task: ({ body }) => void costs.push(JSON.parse(body).model),
      });
      const reply = streamReply(fetch, server.url);
      assertEquals([(await reply.next()).value, fetch.dispatch.running], [
        "Hello",
        1,
      ]);
      firstWordSeen.resolve();
      assertEquals(await Array.fromAsync(reply), [" back"]);
      await fetch.dispatch.idle();
      assertEquals([server.requests, costs], [2, ["test"]]);
    });

    it("sends ky's POST again after a refusal", async () => {
      await using server = await serve([
        (request, response) =>
          response.json([request.body, request.get("content-length")]),
      ], tooMany);
      assertEquals(await postWithKy(limitFetch(), server.url, { a: 1 }), [{
        a: 1,
      }, "7"]);
      assertEquals(server.requests, 2);
    });

    it("waits out GitHub's 403 for Octokit, also over undici", async () => {
      await Promise.all([limitFetch(), overUndici()].map(async (fetch) => {
        await using server = await serve(
          [(request, response) => response.json({ name: request.path })],
          (response) =>
            response.status(403).set({
              "x-ratelimit-limit": "60",
              "x-ratelimit-remaining": "0",
              "x-ratelimit-reset": `${Math.ceil(Date.now() / 1000)}`,
            }).json({}),
        );
        assertEquals(
          await repositoryName(fetch, server.url),
          "/repos/maxgo/dispatch",
        );
        assertEquals(server.requests, 2);
      }));
    });

    it("is never refused by express-rate-limit, in any of its header styles", async () => {
      await Promise.all(
        [false, "draft-6", "draft-7", "draft-8"].map(
          async (standardHeaders) => {
            const limiter = rateLimit({
              windowMs: 1000,
              limit: 20,
              standardHeaders,
              legacyHeaders: !standardHeaders,
            });
            await using server = await serve([
              limiter,
              (_request, response) =>
                setTimeout(() => response.send("ok"), server.requests * 7 % 30),
            ]);
            const fetch = limitFetch({ retry: 0 });
            const texts = await Promise.all(
              range(50).map(async () => (await fetch(server.url)).text()),
            );
            assertEquals(texts, Array(50).fill("ok"), `${standardHeaders}`);
          },
        ),
      );
    });
  },
);
