// `--monitor PORT`: a dashboard from which an operator can steer the crawl.

import type { Dispatch } from "@maxgo/dispatch";
import { Monitor } from "@maxgo/dispatch/monitor";
import { UsageError } from "./flags.ts";
import { explain } from "./request.ts";

/** Serves a monitor of `crawl` on loopback, under a token made for this run. */
export function serveDashboard(crawl: Dispatch, port: number): Disposable {
  const token = crypto.randomUUID();
  const monitor = new Monitor({ crawl }, { token, stuckAfter: 5000 });
  const end = new AbortController();
  try {
    Deno.serve({
      hostname: "127.0.0.1",
      port,
      signal: end.signal,
      onListen({ hostname, port }) {
        console.error(
          `Dashboard: http://${hostname}:${port}/\nToken: ${token}`,
        );
      },
    }, monitor.fetch);
  } catch (error) {
    throw new UsageError(`cannot monitor on port ${port}: ${explain(error)}`);
  }
  return {
    [Symbol.dispose]() {
      end.abort();
      monitor[Symbol.dispose]();
    },
  };
}
