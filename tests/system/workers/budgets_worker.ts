// A Worker whose budgets are made at module scope, and shared by all requests.

import { Dispatch, GroupQueue } from "@maxgo/dispatch";

const queue = new GroupQueue({
  budgets: { hourly: { limit: 10, interval: 3_600_000 } },
  total: {
    budgets: { bytes: { limit: 10 }, brief: { limit: 10, interval: 300 } },
  },
});
const dispatch = new Dispatch({ queue, onError() {} });

const ACTIONS = {
  /** Calls the upstream server, and returns the task's id and start time. */
  run: ({ cost, ms = 0 }, env) =>
    dispatch.run(async ({ id, signal }) => {
      const at = Date.now();
      await (await fetch(`${env.UPSTREAM}/?ms=${ms}`, { signal })).text();
      return { id, at };
    }, { cost: { hourly: 0, bytes: 0, brief: 0, ...cost } }),
  setCost: ({ id, cost }) => queue.setCost(id, cost),
  get: () => queue.get("") ?? {},
};

export default {
  async fetch(request, env) {
    const { pathname, searchParams } = new URL(request.url);
    const input = JSON.parse(searchParams.get("input"));
    return Response.json(await ACTIONS[pathname.slice(1)](input, env));
  },
};
