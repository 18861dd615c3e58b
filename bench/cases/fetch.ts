// Makes all calls at once through one contender, against `fetch_server.ts`.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { limitFetch } from "../../fetch/mod.ts";
import {
  bestTime,
  makeCalls,
  MODELS,
} from "../../tests/portable/fetch/server_models.ts";
import { expect, input, report, timed, warmMedian } from "./support.ts";

/** Every contender has the ceiling and the retries that are our defaults. */
const [AT_ONCE, RETRIES] = [16, 5];

async function textOf(request) {
  const response = await request;
  const text = await response.text();
  if (!response.ok) throw new Error(`${response.status}`);
  return text;
}

const CONTENDERS = {
  limitFetch() {
    const limited = limitFetch();
    return (url) => textOf(limited(url));
  },
  async "p-limit + ky"() {
    const [{ default: pLimit }, { default: ky }] = [
      await import("p-limit"),
      await import("ky"),
    ];
    const limit = pLimit(AT_ONCE);
    return (url) => limit(() => ky(url, { retry: RETRIES }).text());
  },
  async "p-queue + p-retry"() {
    const [{ default: PQueue }, { default: pRetry }] = [
      await import("p-queue"),
      await import("p-retry"),
    ];
    const queue = new PQueue({ concurrency: AT_ONCE });
    return (url) =>
      queue.add(() =>
        pRetry(() => textOf(fetch(url)), {
          retries: RETRIES,
          minTimeout: 100,
          randomize: true,
        })
      );
  },
  async Bottleneck() {
    const { default: Bottleneck } = await import("bottleneck");
    const limiter = new Bottleneck({ maxConcurrent: AT_ONCE });
    limiter.on(
      "failed",
      (_error, { retryCount }) =>
        retryCount < RETRIES
          ? 100 * 2 ** retryCount * (1 + Math.random())
          : undefined,
    );
    return (url) => limiter.schedule(() => textOf(fetch(url)));
  },
};

const server = spawn("node", ["fetch_server.js", JSON.stringify(input)], {
  stdio: ["pipe", "pipe", "inherit"],
});
const origin = `http://127.0.0.1:${Number(await once(server.stdout, "data"))}`;

/** The time of a call to a server that answers at once, with 16 in flight. */
async function measureCost() {
  const send = input.contender === "fetch"
    ? (url) => textOf(fetch(url))
    : await CONTENDERS[input.contender]();
  const each = input.size > 100_000 ? 10 : 60;
  const produce = async () => {
    for (let n = 0; n < each; n++) {
      expect((await send(origin)).length, input.size);
    }
  };
  const time = await warmMedian(() =>
    timed(() => Promise.all(Array.from({ length: AT_ONCE }, produce)))
  );
  return { micros: 1000 * time / (AT_ONCE * each) };
}

async function measureLimit() {
  const send = await CONTENDERS[input.contender]();
  const calls = makeCalls(input);
  // Opens the connections, and warms up the runtime's own fetch.
  for (let round = 0; round < 10; round++) {
    await Promise.all(
      Array.from({ length: AT_ONCE }, () => textOf(fetch(origin))),
    );
  }
  let [failed, end] = [0, 0];
  const start = performance.now();
  await Promise.all(calls.map(({ id, dead }) =>
    send(`${origin}/${id}`).then(
      (text) => {
        expect(text.length, 1000);
        end = performance.now();
      },
      () => failed += !dead,
    )
  ));
  const refused = Number(await textOf(fetch(`${origin}/refused`)));
  // Calls that failed are work not done, so they do not count as speed.
  const live = calls.filter(({ dead }) => !dead);
  const best = bestTime(
    MODELS[input.server.kind](input.server),
    live.slice(failed),
    AT_ONCE,
  );
  return {
    share: best / (end - start),
    refused: refused / calls.length,
    failed,
  };
}

report(await (input.size ? measureCost() : measureLimit()));
server.stdin.end();
