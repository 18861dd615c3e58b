// A Worker that fans out to an upstream API under a limit that its requests
// share.
//
//   GET /?ids=1,2,3         the limit holds for this isolate
//   GET /global?ids=1,2,3   it holds worldwide, in one Durable Object

import { Dispatch, QueueFullError } from "../../mod.ts";

interface Env {
  /** The API: an item is at `${UPSTREAM}/items/${id}`. */
  UPSTREAM: string;
  LIMITER: {
    idFromName(name: string): unknown;
    get(id: unknown): { fetch(request: Request): Promise<Response> };
  };
}

const LIMITS = { maxGo: 4, capacity: 500, timeout: 10_000, retry: 2 };

async function fanOut(
  dispatch: Dispatch,
  request: Request,
  env: Env,
): Promise<Response> {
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

/** There is one instance for each name, so its dispatch is a global limit. */
export class Limiter {
  readonly #dispatch = new Dispatch(LIMITS);
  readonly #env: Env;

  constructor(_state: unknown, env: Env) {
    this.#env = env;
  }

  fetch(request: Request): Promise<Response> {
    return fanOut(this.#dispatch, request, this.#env);
  }
}

const shared = new Dispatch(LIMITS);

export default {
  fetch(request: Request, env: Env): Promise<Response> {
    if (new URL(request.url).pathname !== "/global") {
      return fanOut(shared, request, env);
    }
    return env.LIMITER.get(env.LIMITER.idFromName("upstream")).fetch(request);
  },
};
