import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import fc from "fast-check";
import { Dispatch, GroupQueue } from "@maxgo/dispatch";
import { advance, range, runTimers, settle } from "../../support/helpers.ts";

/** Fills a queue from words such as "a2": the group a, and the key 2. */
function fill(queue, words, firstId = 1) {
  for (const [index, word] of words.split(" ").entries()) {
    const key = Number(word.slice(1));
    queue.enqueue({ id: firstId + index, group: word[0], key });
  }
  return queue;
}

/** Dequeues all that may start, and gives them as such words. */
function drain(queue) {
  const words = [];
  for (let task; (task = queue.dequeue());) words.push(task.group + task.key);
  return words.join(" ");
}

describe("GroupQueue", () => {
  it("gives the lowest key first, and lets tied groups take turns", () => {
    const queue = fill(new GroupQueue(), "a1 a1 a1 b1 b1 c1 c0 a2");
    assertEquals(drain(queue), "c0 a1 b1 c1 a1 b1 a1 a2");
  });

  it("lets a waiting group go before an endless supply of new ones", () => {
    const queue = fill(new GroupQueue(), "a0 a0");
    queue.dequeue();
    assertEquals(drain(fill(queue, "b0 c0", 3)), "a0 b0 c0");
  });

  it("passes over a full group until it is released", () => {
    const queue = fill(new GroupQueue({ maxGo: 1 }), "a0 a1 b5 b6");
    assertEquals(drain(queue), "a0 b5");
    queue.release({ id: 3, key: 5, group: "b" });
    queue.release({ id: 9, key: 0, group: "unknown" });
    assertEquals([drain(queue), queue.length], ["b6", 1]);
  });

  it('puts tasks with no group in the group ""', () => {
    const queue = new GroupQueue();
    queue.configure("", { maxGo: 0 });
    queue.enqueue({ id: 1, key: 0 });
    assertEquals(queue.dequeue(), undefined);
  });

  it("overrides the fields that configure gives, until it resets them", () => {
    using time = new FakeTime();
    const queue = fill(new GroupQueue({ maxGo: 1 }), "a0 a1 a2 a3 a4 a5 b9 b9");
    queue.configure("a", { rate: { limit: 2, interval: 100 } });
    assertEquals(drain(queue), "a0 b9");
    queue.configure("a", { maxGo: 5, rate: undefined });
    assertEquals(drain(queue), "a1");
    time.tick(100);
    assertEquals(drain(queue), "a2 a3");
    queue.configure("a", undefined);
    range(4).forEach(() => queue.release({ group: "a" }));
    assertEquals(drain(queue), "a4");
  });

  it("ends overlapping pauses at the latest end, and blocks no other group", async () => {
    using time = new FakeTime(0);
    const queue = new GroupQueue();
    const dispatch = new Dispatch({ maxGo: 1, queue });
    queue.pause("a", 100);
    const starts = ["a", "b"].map((group) =>
      dispatch.run(() => time.now, { group })
    );
    await advance(time, 50);
    queue.pause("a", 100);
    queue.pause("a", 10);
    await runTimers(time);
    assertEquals(await Promise.all(starts), [150, 0]);
  });

  it("keeps the recent starts of a busy group whose rate is lifted for a moment", () => {
    using time = new FakeTime(0);
    const queue = fill(new GroupQueue(), "a0");
    const rate = { limit: 1, interval: 100 };
    queue.configure("a", { rate });
    const task = queue.dequeue();
    queue.configure("a", undefined);
    queue.pause("a", 5);
    time.tick(5);
    queue.dequeue();
    queue.configure("a", { rate });
    queue.release(task);
    // Enough other groups come and go for a forgotten one to be dropped.
    range(600).forEach((n) => queue.pause(`${n}`, 0));
    assertEquals(drain(fill(queue, "a0", 2)), "");
  });

  it("starts work when configure raises a limit", async () => {
    const queue = new GroupQueue({ maxGo: 0 });
    const result = new Dispatch({ queue }).run(() => "ran", { group: "a" });
    await settle();
    queue.configure("a", { maxGo: 1 });
    assertEquals(await result, "ran");
  });

  it("gives the best task that the limits allow, under random calls", () => {
    const step = fc.tuple(
      fc.constantFrom(
        "add",
        "add",
        "take",
        "take",
        "release",
        "pause",
        "tick",
        "setKey",
        "remove",
      ),
      fc.constantFrom("a", "b", "c"),
      fc.nat(9),
    );
    const steps = fc.array(step, { maxLength: 150, size: "max" });
    const property = fc.property(steps, (steps) => {
      using time = new FakeTime(0);
      const queue = new GroupQueue({
        maxGo: 2,
        rate: { limit: 2, interval: 15 },
      });
      const [waiting, running, starts, pauses] = [[], [], [], {}];
      const mayGo = ({ group, resuming }) =>
        !(pauses[group] > time.now) &&
        running.filter((task) => task.group === group).length < 2 &&
        (resuming ||
          starts.filter((start) =>
              start.group === group && start.at > time.now - 15
            ).length < 2);
      for (const [id, [action, group, n]] of steps.entries()) {
        if (action === "add") {
          waiting.push({ id, group, key: n % 3, resuming: n > 7 });
          queue.enqueue(waiting.at(-1));
        } else if (action === "take") {
          const allowed = waiting.filter(mayGo);
          const task = queue.dequeue();
          assertEquals(
            task?.key ?? Infinity,
            Math.min(...allowed.map(({ key }) => key)),
          );
          if (!task) continue;
          const peers = allowed.filter((one) =>
            one.group === task.group && one.key === task.key
          );
          assert(peers[0] === task);
          running.push(...waiting.splice(waiting.indexOf(task), 1));
          if (!task.resuming) starts.push({ group: task.group, at: time.now });
        } else if (action === "pause") {
          queue.pause(group, n);
          pauses[group] = Math.max(pauses[group] ?? 0, time.now + n);
        } else if (action === "tick") time.tick(n);
        else if (action === "release") {
          running.splice(n % 3, 1).forEach((task) => queue.release(task));
        } else if (action === "remove") {
          waiting.splice(n, 1).forEach(({ id }) => queue.remove(id));
        } else if (waiting[n]) queue.setKey(waiting[n].id, 1 - n);
      }
      assertEquals(queue.length, waiting.length);
    });
    fc.assert(property, { seed: 9, numRuns: 150 });
  });
});
