// Runs the header parser and a host's limits against a model of a server, in
// simulated time. It stands in for the queue, the clock and the network.

import { HostLimits } from "../../../fetch/host_limits.ts";
import { readRateHeaders } from "../../../fetch/rate_headers.ts";
import { retryWait } from "../../../fetch/retry_rule.ts";
import { Heap } from "../../../internal/heap.ts";
import {
  bestTime,
  makeCalls,
  MODELS,
  seededRandom,
} from "../../portable/fetch/server_models.ts";

const [PER_HOST, RETRIES, MAX_PAUSE] = [16, 5, 300_000];

/**
 * Makes all calls at once, from each of `clients`. `network` is the mean time of
 * each way, which varies so that requests and replies overtake each other.
 */
export function simulate(options) {
  const { server, network = 1, seed = 0, clients = 1, trace } = options;
  const model = MODELS[server.kind]({ ...server, seed: seed + 1000 });
  const calls = makeCalls(options);
  const random = seededRandom(seed + 2000);
  const start = 1.8e12 + Math.floor(random() * 60_000);
  const events = new Heap();
  const result = { refused: 0, failed: 0, time: 0 };
  let [now, eventCount] = [start, 0];

  const at = (time, action) =>
    events.set({ id: ++eventCount, index: -1, action }, time);
  const travel = (action) => at(now + network * (0.5 + random()), action);

  function runClient(queue) {
    const limits = new HostLimits(true, MAX_PAUSE);
    let [pausedUntil, wakeAt] = [0, 0];

    function pick() {
      const time = Math.floor(now);
      while (queue.length) {
        const hasRoom = limits.running < limits.maxGo(PER_HOST, time);
        const next = Math.ceil(Math.max(limits.nextStart(time), pausedUntil));
        if (hasRoom && next <= time) {
          const untried = limits.isShut
            ? queue.findIndex(({ putLast }) => !putLast)
            : 0;
          send(queue.splice(Math.max(untried, 0), 1)[0], time);
        } else {
          // Timers are up to 2 ms late.
          if (next < Infinity && next !== wakeAt) {
            at((wakeAt = next) + 2 * random(), pick);
          }
          return;
        }
      }
    }

    function send(call, time) {
      const request = limits.start(call.attempts ?? 0, time);
      call.attempts = (call.attempts ?? 0) + 1;
      travel(() => {
        const { status, headers = {} } = model.admit(now, call);
        at(now + (status === 200 ? call.latency : 0), () => {
          if (status === 200) model.leave?.();
          travel(() => receive(call, request, status, headers));
        });
      });
    }

    function receive(call, request, status, headers) {
      const time = Math.floor(now);
      const figures = readRateHeaders({ get: (name) => headers[name] }, time);
      const verdict = limits.replied(request, { status, ...figures }, time);
      pausedUntil = Math.max(pausedUntil, time + verdict.pause);
      limits.released();
      trace?.({ time: time - start, status, request, limits });
      if (status === 200) result.time = now - start;
      else {
        call.putLast = limits.isShut;
        if (!call.dead) result.refused++;
        if (call.attempts <= RETRIES) retry(call, verdict);
        else if (!call.dead) result.failed++;
      }
      pick();
    }

    function retry(call, verdict) {
      at(now + retryWait(verdict, call.attempts), () => {
        queue.unshift(call);
        pick();
      });
    }

    pick();
  }

  const unseeded = Math.random;
  Math.random = random;
  try {
    for (let client = 0; client < clients; client++) {
      runClient(calls.filter(({ id }) => id % clients === client));
    }
    for (let event; (event = events.first);) {
      now = events.firstKey;
      events.delete(event);
      event.action();
    }
  } finally {
    Math.random = unseeded;
  }
  return {
    share: bestTime(model, calls, PER_HOST * clients, 2 * network) /
      result.time,
    refused: result.refused / calls.length,
    failed: result.failed + calls.filter(({ attempts }) => !attempts).length,
  };
}
