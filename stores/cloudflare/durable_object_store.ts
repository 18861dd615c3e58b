import { refuse } from "../../internal/check.ts";
import { Store } from "../../queues/store.ts";
import { registerStore } from "../link.ts";
import { readStoreOptions, Session, type StoreOptions } from "../session.ts";
import { objectCaller } from "./call.ts";
import { StreamReporter } from "./stream_reporter.ts";
import type { DurableObjectNamespace } from "./types.ts";

/** The options of a {@linkcode DurableObjectStore}. */
export interface DurableObjectStoreOptions extends StoreOptions {
  /** The binding of the Durable Object class `LimitsObject`. */
  namespace: DurableObjectNamespace;
}

/**
 * Keeps the limits of a `GroupQueue` in a Durable Object, so that they hold for
 * all isolates of a Worker, worldwide. Make it at module scope.
 *
 * Keep `lease` at 1,000 ms or more. When a request ends, another one needs a part
 * of that time to take over the lease.
 *
 * @example
 * ```ts ignore
 * import { env } from "cloudflare:workers";
 * import { Dispatch, GroupQueue } from "@maxgo/dispatch";
 * import { DurableObjectStore } from "@maxgo/dispatch/stores/cloudflare";
 *
 * export { LimitsObject } from "@maxgo/dispatch/stores/cloudflare";
 *
 * const store = new DurableObjectStore({ namespace: env.LIMITS, name: "api" });
 * const api = new Dispatch({ queue: new GroupQueue({ maxGo: 4, store }) });
 * ```
 */
export class DurableObjectStore extends Store {
  /** Checks the options. It does no I/O. */
  constructor(options: DurableObjectStoreOptions) {
    super();
    const settings = readStoreOptions(
      "DurableObjectStore",
      options,
      "namespace",
    );
    const { namespace } = options;
    if (
      typeof namespace?.idFromName !== "function" ||
      typeof namespace.get !== "function"
    ) {
      refuse(
        "namespace",
        "a Durable Object binding of LimitsObject",
        namespace,
      );
    }
    const call = objectCaller(namespace, settings.name, settings.lease / 3);
    const session = new Session<StreamReporter>(settings);
    registerStore(
      this,
      session,
      (queue) => new StreamReporter(queue, session, call),
    );
  }
}
