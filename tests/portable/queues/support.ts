import { FakeTime } from "@std/testing/time";
import { Dispatch, GroupQueue } from "@maxgo/dispatch";
import { deferred, runTimers, settle } from "../../support/helpers.ts";

/** The limits that allow so many tokens in any 100 ms. */
export const tokens = (limit) => ({
  budgets: { tokens: { limit, interval: 100 } },
});

/** The limits that allow so many bytes in flight. */
export const bytes = (limit) => ({ budgets: { bytes: { limit } } });

/**
 * A dispatch on a `GroupQueue`, in fake time from 0. It logs each start as
 * "name@time". End it with `using`.
 */
export function setUp(queueOptions, dispatchOptions) {
  const time = new FakeTime(0);
  const queue = new GroupQueue(queueOptions);
  const dispatch = new Dispatch({ queue, ...dispatchOptions });
  const starts = [];
  const log = (name) => void starts.push(`${name}@${time.now}`);
  dispatch.on("started", ({ name }) => log(name));
  const add = (name, cost, options, fn = () => {}) =>
    dispatch.enqueue(fn, { name, cost, ...options });
  return {
    time,
    queue,
    dispatch,
    log,
    /** Adds a task, by default an instant one, and returns its id. */
    add,
    /** Adds a task that runs until `resolve` is called on the result. */
    hold(name, cost, options) {
      const held = deferred();
      held.id = add(name, cost, options, () => held.promise);
      return held;
    },
    /** Adds a task that stays in `waitFor` until `resolve`, and logs its return. */
    suspend(name, cost, options) {
      const held = deferred();
      held.id = add(name, cost, options, async ({ waitFor }) => {
        await waitFor(held.promise);
        log(`${name}-back`);
      });
      return held;
    },
    /** The log, once all has happened that needs no time to pass. */
    async startsSoFar() {
      await settle();
      return starts.join(" ");
    },
    /** The log, once no timer is left. */
    async allStarts() {
      await runTimers(time);
      return starts.join(" ");
    },
    [Symbol.dispose]: () => time.restore(),
  };
}
