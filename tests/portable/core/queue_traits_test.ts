// What a dispatch tells a queue with budgets, and what it warns of.

import { assertEquals, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { assertSpyCalls, stub } from "@std/testing/mock";
import { FakeTime } from "@std/testing/time";
import { Dispatch, FifoQueue, LifoQueue, PriorityQueue } from "@maxgo/dispatch";
import { queueTraits } from "../../../internal/queue_traits.ts";
import { advance, assertEmpty, settle, watch } from "../../support/helpers.ts";
import { block, plainQueue, throwing } from "./support.ts";

function queueWith(traits, extra) {
  const queue = plainQueue(extra);
  queueTraits.set(queue, traits);
  return queue;
}

describe("A task's cost", () => {
  it("reaches a custom queue as it was at the call, with no warning", async () => {
    using warn = stub(console, "warn");
    const seen = [];
    const queue = plainQueue((tasks) => ({
      enqueue: (task) => (seen.push(task.cost), tasks.push(task)),
    }));
    const dispatch = new Dispatch({ queue });
    const cost = { tokens: 0.5, bytes: 0 };
    dispatch.enqueue(() => {});
    dispatch.enqueue(() => {}, { cost, delay: 1 });
    cost.tokens = -1;
    await dispatch.idle();
    assertEquals(seen, [undefined, { tokens: 0.5, bytes: 0 }]);
    assertSpyCalls(warn, 0);
  });

  it("is ignored, with one warning, by a built-in queue with no budgets", async () => {
    for (const Queue of [undefined, FifoQueue, LifoQueue, PriorityQueue]) {
      using warn = stub(console, "warn");
      const dispatch = new Dispatch({ queue: Queue && new Queue() });
      await dispatch.run(() => {});
      assertSpyCalls(warn, 0);
      const run = () => dispatch.run(() => "ran", { cost: { tokens: 9 } });
      assertEquals([await run(), await run()], ["ran", "ran"]);
      assertSpyCalls(warn, 1);
      assertStringIncludes(warn.calls[0].args[0], "cost");
    }
  });
});

describe("A queue's traits", () => {
  it("hear once of each acceptance and each end", async () => {
    const heard = [];
    const queue = queueWith({
      accept: ({ id }) => heard.push(`accept ${id}`),
      end: ({ id }) => heard.push(`end ${id}`),
    });
    const dispatch = new Dispatch({ queue, onError() {} });
    dispatch.enqueue(throwing("again"), { retry: { times: 2, delay: 0 } });
    dispatch.cancel(dispatch.enqueue(() => {}, { delay: 60_000 }));
    await dispatch.idle();
    assertEquals(heard, ["accept 1", "accept 2", "end 2", "end 1"]);
  });

  it("can fail a task at acceptance, before its delay and with no retry", async () => {
    const queue = queueWith({ accept: throwing("too heavy") });
    const dispatch = new Dispatch({ queue, retry: 3 });
    const result = dispatch.run(() => {}, { delay: 60_000 });
    assertEquals([result.id, await result.catch((e) => e)], [1, "too heavy"]);
    assertEquals([queue.length, dispatch.stats().failed], [0, 1]);
    assertEmpty(dispatch);
  });

  it("can fail the queued tasks, and no others", async () => {
    let owner;
    const queue = queueWith({ attach: (given) => owner = given });
    const dispatch = new Dispatch({ maxGo: 1, queue });
    const running = block(dispatch);
    const queued = watch(dispatch.run(() => {}));
    await settle();
    owner.failQueued("closed");
    running.resolve();
    await dispatch.idle();
    assertEquals([queued.value, dispatch.stats().succeeded], ["closed", 1]);
  });

  it("hear of the free slots, and of the starts that the rate allows", async () => {
    using time = new FakeTime();
    let room, picks = 0, granted = 1;
    const queue = queueWith(
      { afterPick: (...given) => (room = given, picks++) },
      (tasks) => ({ dequeue: () => granted-- > 0 ? tasks.shift() : undefined }),
    );
    const rate = { limit: 2, interval: 100 };
    const dispatch = new Dispatch({ maxGo: 5, queue, rate });
    const after = async (ms) => (await advance(time, ms), room);
    const running = block(dispatch);
    block(dispatch);
    assertEquals(await after(99), [4, 1]);
    assertEquals(await after(1), [4, 2]);
    picks = 0;
    await after(1000);
    assertEquals(picks, 0);
    dispatch.rate = undefined;
    dispatch.maxGo = Infinity;
    assertEquals(await after(0), [Infinity, Infinity]);
    dispatch.maxGo = 0;
    assertEquals(await after(0), [0, 0]);
    dispatch.maxGo = 5;
    dispatch.stop();
    assertEquals(await after(0), [0, 0]);
    running.resolve();
    await dispatch.close();
  });
});

describe("An unknown option of a dispatch", () => {
  it("is warned of once, with our name for it, and the dispatch works", async () => {
    using warn = stub(console, "warn");
    const options = { concurrency: 2, colour: "red", absent: undefined };
    new Dispatch(options);
    assertEquals(await new Dispatch(options).run(() => "ran"), "ran");
    assertEquals(warn.calls.map(({ args }) => args[0]), [
      'Dispatch ignores the unknown option "concurrency": use "maxGo"',
      'Dispatch ignores the unknown option "colour"',
    ]);
  });
});
