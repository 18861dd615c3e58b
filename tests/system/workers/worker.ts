// A Worker whose dispatches are shared by all requests. A test names the
// dispatch and the action in the path, and gives the rest as JSON in the query.

import { Dispatch, GroupQueue, singleFlight } from "@maxgo/dispatch";

const errors = [];
const onError = (error) => errors.push(error.message);
const rate = { limit: 2, interval: 300 };
const groups = new GroupQueue({ maxGo: 1, rate });
const DISPATCHES = {
  plain: new Dispatch({ maxGo: 2, onError }),
  single: new Dispatch({ maxGo: 1, onError }),
  rated: new Dispatch({ maxGo: 2, rate, onError }),
  grouped: new Dispatch({ maxGo: 2, queue: groups, onError }),
  brisk: new Dispatch({ rate: { limit: 1, interval: 10 }, onError }),
  early: new Dispatch({ maxGo: 1, onError }),
};
const load = singleFlight(DISPATCHES.plain);
const early = DISPATCHES.early.run(() => "from module scope", { delay: 50 });

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Makes a task that calls the upstream server, which takes `ms` to answer. */
function visit({ env, ms = 20, name = "", failures = 0 }) {
  return async ({ signal, attempt }) => {
    const response = await fetch(`${env.UPSTREAM}/${name}?ms=${ms}`, {
      signal,
    });
    await response.text();
    if (attempt <= failures) throw new Error("flaky");
    return name;
  };
}

const ACTIONS = {
  run: (dispatch, input) => dispatch.run(visit(input), input.options),
  echo: (dispatch, input) =>
    dispatch.run(async (task) => {
      await visit(input)(task);
      return await input.request.text();
    }),
  /** Answers before its tasks end. */
  leave(dispatch, input) {
    const { count = 1, waitUntil, ctx, options } = input;
    for (let n = 0; n < count; n++) dispatch.enqueue(visit(input), options);
    if (waitUntil) ctx.waitUntil(dispatch.idle());
    return sleep(20);
  },
  async submit(dispatch, input) {
    await dispatch.ready();
    await dispatch.submit(visit(input));
    await dispatch.idle();
    return input.name;
  },
  /** Submits a task that only its signal can end. */
  async submitAndAbort(dispatch) {
    const own = new AbortController();
    const id = await dispatch.submit(() => {}, {
      signal: own.signal,
      delay: 600_000,
    });
    own.abort();
    return dispatch.get(id)?.state ?? "ended";
  },
  /** Shares one task, whose function reads the body of its own request. */
  share: (_, input) =>
    load("shared", async (task) => {
      await visit(input)(task);
      return await input.request.text();
    }),
  stamp: (dispatch) => dispatch.run(() => Date.now()),
  nest: (dispatch, input) =>
    dispatch.run(async (task) => {
      await task.waitFor(dispatch.run(visit(input)));
      return visit(input)(task);
    }),
  /** Its abort listener does I/O, which only its own request may do. */
  async listen(dispatch, { request }) {
    let heard;
    const body = new Promise((resolve) => heard = resolve);
    const own = new AbortController();
    const reason = await dispatch.run(({ signal }) => {
      signal.addEventListener("abort", () => heard(request.text()));
      return body;
    }, { signal: own.signal }).catch((reason) => reason);
    return [reason, await body];
  },
  async many(dispatch, { count, apart }) {
    const results = [];
    for (let n = 0; n < count; n++) {
      results.push(dispatch.run(() => 1, { timeout: 60_000 }));
      if (apart) await (n % 100 ? null : sleep(0));
    }
    await sleep(0);
    dispatch.maxGo = 2;
    return (await Promise.all(results)).length;
  },
  call: (dispatch, { method, args = [] }) => dispatch[method](...args),
  hold: (dispatch) => dispatch.maxGo = 0,
  pause: (_, { group, ms }) => groups.pause(group, ms),
  early: (dispatch) => dispatch.idle().then(() => early),
  stats: (dispatch) => ({ ...dispatch.stats(), errors }),
};

async function act(dispatches, request, env, ctx) {
  const url = new URL(request.url);
  const [name, action] = url.pathname.split("/").slice(1);
  const input = {
    ...JSON.parse(url.searchParams.get("input")),
    request,
    env,
    ctx,
  };
  try {
    return Response.json({
      value: await ACTIONS[action](dispatches[name], input),
    });
  } catch (error) {
    return Response.json({ error: error?.name ?? error });
  }
}

export class Room {
  constructor(state, env) {
    const dispatches = {
      ...DISPATCHES,
      object: new Dispatch({ maxGo: 2, onError }),
    };
    this.fetch = async (request) => {
      if (!request.url.includes("/block")) {
        return act(dispatches, request, env, state);
      }
      // Not a timer: on the older build that deadlocks behind any earlier one.
      await state.blockConcurrencyWhile(() => visit({ env, ms: 700 })({}));
      return Response.json({});
    };
  }
}

export default {
  fetch(request, env, ctx) {
    const { pathname, searchParams } = new URL(request.url);
    return pathname.startsWith("/object") ||
        JSON.parse(searchParams.get("input")).inObject
      ? env.ROOM.get(env.ROOM.idFromName("one")).fetch(request)
      : act(DISPATCHES, request, env, ctx);
  },
};
