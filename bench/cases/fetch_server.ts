// A loopback server with a limit that its clients are not told. It runs in a
// process of its own, and ends when the case that forked it does.

import { createServer } from "node:http";
import process from "node:process";
import { makeCalls, MODELS } from "../../tests/portable/fetch/server_models.ts";
import { input } from "./support.ts";

const model = MODELS[input.server.kind](input.server);
const calls = makeCalls(input);
const body = "x".repeat(input.size ?? 1000);
let refused = 0;

const server = createServer((request, response) => {
  if (request.url === "/refused") return response.end(`${refused}`);
  const call = calls[request.url.slice(1)];
  if (!call) return response.end(body);
  const { status, headers = {} } = model.admit(Date.now(), call);
  response.statusCode = status;
  for (const header of Object.entries(headers)) response.setHeader(...header);
  if (status !== 200) {
    if (!call.dead) refused++;
    return response.end("refused");
  }
  setTimeout(() => {
    model.leave?.();
    response.end(body);
  }, call.latency);
});
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
process.stdin.on("end", () => process.exit()).resume();
