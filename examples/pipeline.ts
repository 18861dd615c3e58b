// Reads order numbers from a file, fetches each order, and writes them out as
// JSON lines. The service, which runs here on loopback, breaks down for a while.
//
//   deno run --allow-net=127.0.0.1 --allow-read --allow-write examples/pipeline.ts [INPUT [OUTPUT]]

import {
  chain,
  flatMap,
  map,
  type Middleware,
  pipe,
} from "@maxgo/dispatch/stream";

interface Order {
  id: string;
  total: number;
}

/** Logs how each attempt went, and how long it took. */
function logging<In, Out>(): Middleware<In, Out> {
  return (next) => async (input, task) => {
    const start = performance.now();
    const log = (outcome: string) => {
      const time = Math.round(performance.now() - start);
      console.log(`${input}, attempt ${task.attempt}: ${outcome} (${time} ms)`);
    };
    try {
      const output = await next(input, task);
      log("ok");
      return output;
    } catch (error) {
      log(String(error));
      throw error;
    }
  };
}

/**
 * After `limit` failures in a row, fails calls at once. Once in each `rest`, it
 * lets one through to see whether the service is back.
 */
function circuitBreaker<In, Out>(
  limit: number,
  rest: number,
): Middleware<In, Out> {
  let failures = 0;
  let openUntil = 0;
  return (next) => async (input, task) => {
    if (failures >= limit) {
      if (Date.now() < openUntil) throw new Error("The circuit is open");
      openUntil = Date.now() + rest;
    }
    try {
      const output = await next(input, task);
      failures = 0;
      return output;
    } catch (error) {
      if (++failures === limit) openUntil = Date.now() + rest;
      throw error;
    }
  };
}

async function* readLines(path: string): AsyncGenerator<string> {
  const { readable } = await Deno.open(path);
  let rest = "";
  for await (const text of readable.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + text).split("\n");
    rest = lines.pop()!;
    yield* lines;
  }
  yield rest;
}

let requests = 0;
await using service = Deno.serve(
  { hostname: "127.0.0.1", port: 0, onListen() {} },
  (request) => {
    if (++requests > 8 && requests <= 14) {
      return new Response(null, { status: 503 });
    }
    const id = decodeURIComponent(new URL(request.url).pathname.slice(1));
    return /^\d+$/.test(id)
      ? Response.json({ id, total: Number(id) % 97 })
      : new Response(null, { status: 404 });
  },
);

const resilient = chain<string, Response>(logging(), circuitBreaker(3, 200));
const request = resilient(async (id, { signal }) => {
  const origin = `http://127.0.0.1:${service.addr.port}`;
  const response = await fetch(`${origin}/${encodeURIComponent(id)}`, {
    signal,
  });
  if (response.status < 500) return response;
  await response.body?.cancel();
  throw new Error(`The service answered ${response.status}`);
});

// An unknown order is no fault of the service, so the breaker does not see it.
class UnknownOrder extends Error {}
const fetchOrder = pipe(request, async (response): Promise<Order> => {
  if (response.ok) return await response.json();
  await response.body?.cancel();
  throw new UnknownOrder("There is no such order");
});

const [input, output = await Deno.makeTempFile({ suffix: ".jsonl" })] =
  Deno.args;
const lines = input
  ? readLines(input)
  : Array.from({ length: 20 }, (_, index) => `${1001 + index}`);

const ids = flatMap(lines, (line) => line.match(/\S+/g) ?? [], { maxGo: 1 });
const orders = map(ids, fetchOrder, {
  maxGo: 4,
  task: {
    timeout: 5000,
    retry: { times: 10, when: (error) => !(error instanceof UnknownOrder) },
  },
  skipOnError: (error, id) => console.error(`Skipped ${id}: ${error}`),
});

// While a write is slow, the stages before it stop reading and fetching.
const writer = (await Deno.create(output)).writable.getWriter();
let written = 0;
for await (const order of orders) {
  await writer.write(new TextEncoder().encode(`${JSON.stringify(order)}\n`));
  written++;
}
await writer.close();
console.log(`Wrote ${written} orders to ${output}`);
