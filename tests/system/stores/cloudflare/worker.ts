// A Worker whose requests run tasks under limits in a Durable Object.

import { AsyncLocalStorage } from "node:async_hooks";
import { Dispatch, GroupQueue } from "../../../../mod.ts";
import {
  DurableObjectStore,
  LimitsObject,
} from "../../../../stores/cloudflare/mod.ts";

/** Counts its calls, tells when it was made, and can be broken. */
export class Limits extends LimitsObject {
  #state;
  #facts = { instance: crypto.randomUUID(), calls: 0 };
  #fault;

  constructor(state) {
    super(state);
    this.#state = state;
  }

  async fetch(request) {
    const { pathname, search } = new URL(request.url);
    if (pathname === "/facts") {
      const { storage } = this.#state;
      const rows = Object.fromEntries(await storage.list());
      return Response.json({
        ...this.#facts,
        rows,
        alarm: await storage.getAlarm(),
      });
    }
    if (pathname === "/fault") {
      return Response.json(this.#fault = search.slice(1));
    }
    if (pathname === "/restart") this.#state.abort();
    if (pathname === "/alarm") return Response.json(await this.alarm() ?? null);
    if (pathname === "/seed") {
      await this.#state.storage.put(await request.json());
      return Response.json(null);
    }
    this.#facts.calls++;
    if (this.#fault === "error") throw new Error("The object is overloaded");
    if (this.#fault === "silent") {
      await new Promise((r) => setTimeout(r, 60_000));
    }
    const response = await super.fetch(request);
    if (this.#fault === "unheard") {
      await new Promise((r) => setTimeout(r, 60_000));
    }
    // As when the caller has gone before the response could be sent.
    if (this.#fault === "dropped") return new Response(null, { status: 503 });
    if (this.#fault !== "cut") return response;
    await response.body.cancel();
    throw new Error("The reply was cut");
  }
}

/** One dispatch for each store name, shared by the requests of this isolate. */
const shared = new Map();
const errors = [];
/** How many calls to the object each request has made. */
const calls = new AsyncLocalStorage();
let mostCalls = 0;

function counted(namespace) {
  return {
    idFromName: (name) => namespace.idFromName(name),
    get(id) {
      // The listeners of `AbortSignal.timeout` run outside the request's context.
      const own = calls.getStore() ?? { count: 0 };
      mostCalls = Math.max(mostCalls, ++own.count);
      return namespace.get(id);
    },
  };
}

function open(env, { name, limits, lease, fallback, rate }) {
  if (!shared.has(name)) {
    const onError = (error) => errors.push(`${name}: ${error.message}`);
    const store = new DurableObjectStore({
      namespace: counted(env.LIMITS),
      name,
      lease,
      fallback,
      onError,
    });
    const queue = new GroupQueue({ ...limits, store });
    shared.set(name, {
      queue,
      dispatch: new Dispatch({ queue, rate, onError() {} }),
    });
  }
  return shared.get(name);
}

// Workers allows no I/O, timer or random number here.
let binding;
const early = open({
  LIMITS: {
    idFromName: (name) => binding.idFromName(name),
    get: (id) => binding.get(id),
  },
}, { name: "early" });
early.queue.configure("", { maxGo: 1 });
early.queue.total = { maxGo: 5 };
early.queue.pause("other", 1000);

function runTask(env, input) {
  const { queue, dispatch } = open(env, input);
  const { label = "task", ms = 20, realCost, failures = 0, options, within } =
    input;
  const signal = within && AbortSignal.timeout(within);
  return dispatch.run(async ({ id, signal, attempt }) => {
    await (await fetch(`${env.UPSTREAM}/${label}?ms=${ms}`, { signal })).text();
    if (attempt <= failures) throw new Error("Try again");
    if (realCost) queue.setCost(id, realCost);
    return "ran";
  }, { ...options, signal }).catch((error) => error.name);
}

const stub = (env, name) => env.LIMITS.get(env.LIMITS.idFromName(name));

const ROUTES = {
  run: (env, input) =>
    Promise.all(
      Array.from({ length: input.count ?? 1 }, () => runTask(env, input)),
    ),
  /** Answers once the task has started, and so ends the request under it. */
  async answerEarly(env, input) {
    const { dispatch } = open(env, input);
    runTask(env, input);
    while (!dispatch.running) await new Promise((r) => setTimeout(r, 5));
    return "early";
  },
  /** Lives on after its task, as a request that streams its response does. */
  async linger(env, input) {
    await runTask(env, input);
    await new Promise((r) => setTimeout(r, 60_000));
  },
  /** Tells how many calls its own request has made. */
  async count(env, input) {
    await runTask(env, input);
    return calls.getStore().count;
  },
  pause: (env, input) => (open(env, input).queue.pause("", input.ms), null),
  stats: (env, input) => open(env, input).dispatch.stats(),
  mostCalls: () => mostCalls,
  errors: (_, { name }) => errors.filter((line) => line.startsWith(`${name}:`)),
  object: (env, { name, path, body }) =>
    stub(env, name).fetch(`https://test/${path}`, {
      method: "POST",
      body: JSON.stringify(body),
    })
      .then((response) => response.json(), () => null),
};

export default {
  async fetch(request, env) {
    const url = new URL(request.url);
    binding = env.LIMITS;
    // For a store outside workerd, which needs a way to the real object.
    if (url.pathname === "/forward") {
      return stub(env, url.searchParams.get("name")).fetch(request);
    }
    const input = JSON.parse(url.searchParams.get("input"));
    const route = ROUTES[url.pathname.slice(1)];
    return Response.json(await calls.run({ count: 0 }, route, env, input));
  },
};
