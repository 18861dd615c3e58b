// Two clients of the API: one that counts tokens, and one that counts only calls.

import { Dispatch, GroupQueue, type Retry, type Store } from "@maxgo/dispatch";
import type { Completion, Prompt, Quota } from "./mock_api.ts";

/** Sends prompts to the API, within its quota. */
export interface Client {
  readonly dispatch: Dispatch;
  /** A call with a lower `key` goes first. */
  complete(prompt: Prompt, key?: number): Promise<Completion>;
  /** Why the next call has not started, if the client knows. */
  waitingFor?(): string | undefined;
}

/** The API answered 429. */
class Refusal extends Error {
  constructor(readonly retryAfter: number) {
    super("The quota is spent");
  }
}

const retry: Retry = {
  times: 20,
  when: (error) => error instanceof Refusal,
  delay: (error) => (error as Refusal).retryAfter,
};

/**
 * Reserves the most that a call can use, and gives back what it did not use.
 * With a `store`, the quota holds for all processes together.
 */
export async function budgetClient(
  api: string,
  store?: Store,
): Promise<Client> {
  const { requests, tokens, interval } = await readQuota(api);
  const queue = new GroupQueue({
    rate: { limit: requests, interval },
    budgets: { tokens: { limit: tokens, interval } },
    store,
  });
  const dispatch = new Dispatch({ maxGo: 16, queue, retry });
  return {
    dispatch,
    complete(prompt, key) {
      const estimate = prompt.prompt.length / 4 + prompt.max_tokens;
      return dispatch.run(async ({ id, signal }) => {
        try {
          const reply = await post(api, prompt, signal);
          queue.setCost(id, { tokens: reply.usage.total_tokens });
          return reply;
        } catch (error) {
          if (error instanceof Refusal) queue.setCost(id, { tokens: 0 });
          throw error;
        }
      }, { key, cost: { tokens: estimate } });
    },
    waitingFor: () => queue.get("")?.waitingFor,
  };
}

/** Keeps to the API's limit on requests, which is all that a rate limit can do. */
export async function rateClient(api: string): Promise<Client> {
  const { requests, interval } = await readQuota(api);
  const rate = { limit: requests, interval };
  const dispatch = new Dispatch({ maxGo: 16, rate, retry });
  return {
    dispatch,
    complete: (prompt, key) =>
      dispatch.run(({ signal }) => post(api, prompt, signal), { key }),
  };
}

async function readQuota(api: string): Promise<Quota> {
  const quota: Quota = await (await fetch(`${api}/quota`)).json();
  // The API counts a call when it arrives, a moment after the client did. A
  // slightly longer window covers that moment.
  return { ...quota, interval: quota.interval + 150 };
}

async function post(
  api: string,
  prompt: Prompt,
  signal: AbortSignal,
): Promise<Completion> {
  const response = await fetch(`${api}/complete`, {
    method: "POST",
    body: JSON.stringify(prompt),
    signal,
  });
  if (response.ok) return await response.json();
  await response.body?.cancel();
  throw response.status === 429
    ? new Refusal(Number(response.headers.get("retry-after")) * 1000)
    : new Error(`The API answered ${response.status}`);
}
