// Serves a held dispatch with the runtime's own server, and prints the port.

import process from "node:process";
import { Dispatch } from "@maxgo/dispatch";
import { Monitor } from "@maxgo/dispatch/monitor";
import { Hono } from "hono";

const basePath = process.argv[2];
const crawl = new Dispatch(0);
const monitor = new Monitor({ crawl }, { token: "s3cret", basePath });
for (let i = 0; i < 3; i++) crawl.enqueue(() => {});

const { fetch } = basePath
  ? new Hono().all(`${basePath}/*`, (c) => monitor.fetch(c.req.raw))
  : monitor;
const address = { hostname: "127.0.0.1", port: 0 };
const { port } = globalThis.Bun?.serve({ ...address, fetch }) ??
  Deno.serve({ ...address, onListen() {} }, fetch).addr;
console.log(JSON.stringify({ port, pid: process.pid }));
