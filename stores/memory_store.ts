import { clock } from "../internal/clock.ts";
import { Store } from "../queues/store.ts";
import { CallReporter, type Transport } from "./call_reporter.ts";
import { registerStore } from "./link.ts";
import { Arbiter } from "./rules/arbiter.ts";
import { Session } from "./session.ts";

/**
 * Shares limits between several queues of one process, such as those of two
 * dispatches that call the same API. It also stands in for another store in tests.
 *
 * @example
 * ```ts
 * import { Dispatch, GroupQueue } from "@maxgo/dispatch";
 * import { MemoryStore } from "@maxgo/dispatch/stores";
 *
 * const store = new MemoryStore();
 * const pages = new Dispatch({ queue: new GroupQueue({ maxGo: 4, store }) });
 * const images = new Dispatch({ queue: new GroupQueue({ maxGo: 4, store }) });
 * // At most four tasks of a group run at once, in both dispatches together.
 * await Promise.all([pages.run(() => "a page"), images.run(() => "an image")]);
 * ```
 */
export class MemoryStore extends Store {
  /** Makes a store in which nothing has been used yet. */
  constructor() {
    super();
    const arbiter = new Arbiter();
    // Its queues cannot die without it, so their leases never end.
    const session = new Session<CallReporter>({
      name: "memory",
      lease: Infinity,
    });
    const transport: Transport = {
      defer: (callback) => Promise.resolve().then(callback),
      send(report) {
        const { reply, notices } = arbiter.report(report, clock.now());
        // No report comes twice here, so an idle queue's record has no use.
        arbiter.table.delete(`client:${report.client}`);
        for (const notice of notices) {
          session.reporter(notice.client)?.notify(notice);
        }
        return Promise.resolve(reply);
      },
    };
    registerStore(
      this,
      session,
      (queue) => new CallReporter(queue, session, transport),
    );
  }
}
