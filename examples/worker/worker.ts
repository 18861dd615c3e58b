// A Worker that fans out to an upstream API under a limit that its requests
// share.
//
//   GET /?ids=1,2,3         the limit holds for this isolate
//   GET /global?ids=1,2,3   it holds for all isolates, worldwide

import { env } from "cloudflare:workers";
import { Dispatch, GroupQueue, QueueFullError } from "../../mod.ts";
import { DurableObjectStore } from "../../stores/cloudflare/mod.ts";

// The Durable Object that `wrangler.jsonc` binds as LIMITS.
export { LimitsObject } from "../../stores/cloudflare/mod.ts";

const OPTIONS = { maxGo: 4, capacity: 500, timeout: 10_000, retry: 2 };

const local = new Dispatch(OPTIONS);

const store = new DurableObjectStore({
  namespace: env.LIMITS,
  name: "upstream",
});
const worldwide = new Dispatch({
  ...OPTIONS,
  queue: new GroupQueue({ maxGo: 4, store }),
});

async function fanOut(dispatch: Dispatch, request: Request): Promise<Response> {
  const ids = new URL(request.url).searchParams.get("ids")?.split(",") ?? [];
  if (
    ids.length === 0 || ids.length > 40 ||
    !ids.every((id) => /^[\w-]+$/.test(id))
  ) {
    return new Response("Give 1 to 40 ids, as in ?ids=1,2,3\n", {
      status: 400,
    });
  }
  const rest = new AbortController();
  // The key is the place in the list, so that short lists finish first.
  const items = ids.map((id, key) =>
    dispatch.run(async ({ signal }) => {
      const response = await fetch(`${env.UPSTREAM}/items/${id}`, { signal });
      // Read the body inside the task, or the connection outlives its slot.
      const body = await response.text();
      if (!response.ok) throw new Error(`Item ${id}: ${response.status}`);
      return JSON.parse(body);
    }, { key, signal: rest.signal })
  );
  try {
    return Response.json(await Promise.all(items));
  } catch (error) {
    rest.abort();
    const status = error instanceof QueueFullError ? 503 : 502;
    return new Response(`${error}\n`, { status });
  }
}

export default {
  fetch(request: Request): Promise<Response> {
    const isGlobal = new URL(request.url).pathname === "/global";
    return fanOut(isGlobal ? worldwide : local, request);
  },
};
