import { Dispatch } from "@maxgo/dispatch";
import { Monitor } from "@maxgo/dispatch/monitor";
import { deferred, settle } from "../../support/helpers.ts";

export const TOKEN = "s3cret";

/** A dispatch named "crawl" and its monitor, which `await using` winds up. */
export function watched(dispatchOptions = {}, monitorOptions = {}) {
  const crawl = new Dispatch({ onError() {}, ...dispatchOptions });
  const monitor = new Monitor({ crawl }, monitorOptions);
  const gates = [];
  return {
    crawl,
    monitor,
    /** Adds a task that runs until its `resolve` or `reject` is called. */
    hold(options) {
      const gate = deferred();
      gates.push(gate);
      return { ...gate, id: crawl.enqueue(() => gate.promise, options) };
    },
    ids: (filter) => monitor.tasks("crawl", filter).map(({ id }) => id),
    async [Symbol.asyncDispose]() {
      monitor[Symbol.dispose]();
      for (const gate of gates) gate.resolve();
      crawl.clear();
      await crawl.close();
      await settle();
    },
  };
}

/** A task that throws `error`. */
export function throwing(error) {
  return () => {
    throw error;
  };
}
