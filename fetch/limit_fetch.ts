import { Dispatch } from "../core/dispatch.ts";
import type { TaskPromise } from "../core/types.ts";
import {
  checkBoolean,
  checkCount,
  checkFunction,
  checkObject,
  checkTimeout,
  optional,
  refuse,
} from "../internal/check.ts";
import { clock } from "../internal/clock.ts";
import { warnUnknownOptions } from "../internal/options.ts";
import { queueTraits } from "../internal/queue_traits.ts";
import { GroupQueue } from "../queues/group_queue.ts";
import { type FetchArguments, readArguments } from "./arguments.ts";
import { Call, type CallSettings } from "./call.ts";
import { discard } from "./response.ts";
import { HostThrottle } from "./throttle.ts";
import type {
  FetchLike,
  FetchTask,
  LimitedFetch,
  LimitFetchOptions,
} from "./types.ts";

const OPTIONS = [
  "maxGo",
  "perHost",
  "queue",
  "capacity",
  "adaptive",
  "retry",
  "shouldRetry",
  "idleTimeout",
  "maxPause",
  "task",
  "fetch",
];
const TASK_OPTIONS = ["key", "group", "name", "cost"];

/** Joins a call's task options: its own first, then the hook's, then the defaults. */
function taskOf(
  { call, task: own, priority }: FetchArguments,
  hook: LimitFetchOptions["task"],
): FetchTask & { group: string } {
  const hooked = optional(checkObject, "task()", hook?.(call));
  for (const given of [own, hooked]) {
    if (given) warnUnknownOptions("A fetch's task", given, TASK_OPTIONS);
  }
  const { host, pathname, protocol } = call.url;
  return {
    key: own?.key ?? hooked?.key ??
      (priority === "high" ? -1 : priority === "low" ? 1 : 0),
    group: own?.group ?? hooked?.group ?? host,
    // The path of a `data:` URL is its content.
    name: own?.name ?? hooked?.name ??
      `${call.method} ${host ? host + pathname : protocol}`,
    cost: own?.cost ?? hooked?.cost,
  };
}

/**
 * Returns a `fetch` that queues its calls by host. It keeps to the limits that a
 * server announces, finds those that it does not, and retries what is safe to
 * send again.
 *
 * @example
 * ```ts
 * import { limitFetch } from "@maxgo/dispatch/fetch";
 *
 * const fetch = limitFetch({ perHost: 8, idleTimeout: 30_000 });
 * const response = await fetch("data:,hello");
 * console.log(await response.text()); // hello
 * ```
 */
export function limitFetch(options: LimitFetchOptions = {}): LimitedFetch {
  const {
    maxGo = 64,
    perHost,
    queue = new GroupQueue(),
    capacity,
    adaptive = true,
    retry = 5,
    shouldRetry,
    idleTimeout = Infinity,
    maxPause = 300_000,
    task,
    fetch,
  } = checkObject("options", options);
  warnUnknownOptions("limitFetch", options, OPTIONS);
  optional(checkCount, "perHost", perHost);
  checkBoolean("adaptive", adaptive);
  checkCount("retry", retry);
  optional(checkFunction, "shouldRetry", shouldRetry);
  checkTimeout("idleTimeout", idleTimeout);
  checkTimeout("maxPause", maxPause);
  optional(checkFunction, "task", task);
  optional(checkFunction, "fetch", fetch);
  if (!queueTraits.get(queue)?.setThrottle) {
    refuse("queue", "a GroupQueue", queue);
  }

  const dispatch = new Dispatch({ maxGo, queue, capacity });
  const throttle = new HostThrottle<Call>(dispatch, queue, {
    perHost,
    adaptive,
    maxPause,
  });
  const settings: CallSettings = {
    throttle,
    retry,
    shouldRetry,
    idleTimeout,
    maxPause,
  };
  const earlierFetch = globalThis.fetch;

  // An event, since no code of a Workers request runs once the request has ended.
  dispatch.on("cancelled", ({ id }) => {
    const call = throttle.tickets.get(id);
    if (!call) return;
    throttle.ended(id, call);
    // As in a dispatch, a cancellation is never an unhandled rejection.
    call.response.catch(() => {});
  });

  function currentFetch(): FetchLike {
    // After `globalThis.fetch = limitFetch()`, the global one would call itself.
    const global = globalThis.fetch === limited
      ? earlierFetch
      : globalThis.fetch;
    return fetch ?? checkFunction("The global fetch", global);
  }

  function add(args: FetchArguments): TaskPromise<Response> {
    const options = taskOf(args, task);
    const call = new Call(args, options.group, currentFetch(), settings);
    const done = dispatch.run((task) => call.attempt(task), {
      ...options,
      signal: args.signal,
      retry: {
        times: retry,
        when: () => call.retryAt !== undefined,
        delay: () => Math.max(call.retryAt! - clock.now(), 0),
      },
    });
    const { id } = done;
    if (args.signal?.aborted) call.response.catch(() => {});
    if (id) throttle.tickets.set(id, call);
    done.then(() => throttle.ended(id, call), (error) => {
      throttle.ended(id, call);
      // An upload that was never sent may hold a file open.
      discard(args.init);
      call.reject(error);
    });
    return Object.assign(call.response, { id });
  }

  const limited = ((input, init) => {
    try {
      return add(readArguments(input, init));
    } catch (error) {
      return Object.assign(Promise.reject(error), { id: 0 });
    }
  }) as LimitedFetch;
  const { preconnect } = Object(earlierFetch);
  return Object.assign(limited, preconnect && { preconnect }, {
    dispatch,
    queue,
  });
}
