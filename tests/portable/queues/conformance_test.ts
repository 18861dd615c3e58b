// What every built-in queue must do alone, held against a plain array.

import { assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import {
  FifoQueue,
  GroupQueue,
  LifoQueue,
  PriorityQueue,
} from "@maxgo/dispatch/queues";
import { range } from "../../support/helpers.ts";

const lowest = (tasks) =>
  tasks.toSorted((a, b) => a.key === b.key ? a.id - b.id : a.key - b.key)[0];

const QUEUES = [
  { name: "FifoQueue", Class: FifoQueue, next: (tasks) => tasks[0] },
  { name: "LifoQueue", Class: LifoQueue, next: (tasks) => tasks.at(-1) },
  { name: "PriorityQueue", Class: PriorityQueue, next: lowest, keyed: true },
  { name: "GroupQueue", Class: GroupQueue, next: lowest, keyed: true },
];

const key = fc.oneof(
  fc.constant(0),
  fc.integer({ min: -3, max: 3 }),
  fc.double({ noNaN: true }),
);
const id = fc.oneof(fc.nat(40), fc.integer(), fc.constant(2 ** 40));
const step = fc.tuple(
  fc.constantFrom("append", "append", "insert", "dequeue", "setKey", "remove"),
  id,
  key,
);

for (const { name, Class, next, keyed = false } of QUEUES) {
  describe(name, () => {
    it("gives nothing when empty", () => {
      const queue = new Class();
      assertEquals(
        [queue.length, queue.dequeue(), queue.remove(1), queue.setKey(1, 0)],
        [0, undefined, false, false],
      );
    });

    it("agrees with a plain array under random calls", () => {
      const steps = fc.array(step, { maxLength: 120, size: "max" });
      const property = fc.property(steps, (steps) => {
        const queue = new Class();
        let tasks = [];
        let appended = 0;
        const drop = (gone) => tasks = tasks.filter((task) => task !== gone);
        for (const [action, chosen, key] of steps) {
          const id = action === "append" ? ++appended : chosen;
          const known = tasks.find((task) => task.id === id);
          if (action === "dequeue") {
            assertStrictEquals(queue.dequeue(), next(tasks));
            drop(next(tasks));
          } else if (action === "remove") {
            assertEquals(queue.remove(id), !!known);
            drop(known);
          } else if (action === "setKey") {
            const expected = keyed && known ? key : known?.key;
            assertEquals(queue.setKey(id, key), keyed && !!known);
            assertEquals(known?.key, expected);
          } else if (known) {
            assertThrows(
              () => queue.enqueue({ id, key }),
              RangeError,
              "task.id",
            );
          } else {
            tasks.push({ id, key });
            queue.enqueue(tasks.at(-1));
          }
          assertEquals(queue.length, tasks.length);
          if (queue.peek) assertStrictEquals(queue.peek(), next(tasks));
        }
        const byId = (a, b) => a.id - b.id;
        if (queue.peek) assertEquals([...queue].sort(byId), tasks.sort(byId));
      });
      fc.assert(property, { seed: 7, numRuns: 100 });
    });

    it("keeps its order when most of many tasks are removed", () => {
      const queue = new Class();
      const ids = range(5000).map((n) => 3 * n);
      for (const id of ids) queue.enqueue(Object.freeze({ id, key: 0 }));
      for (const id of ids) if (id % 50) assertEquals(queue.remove(id), true);
      const left = ids.filter((id) => id % 50 === 0);
      if (Class === LifoQueue) left.reverse();
      assertEquals(left.map(() => queue.dequeue().id), left);
      assertEquals(queue.length, 0);
    });

    it("refuses what is no task, and finds no id that is no integer", () => {
      const queue = new Class();
      assertThrows(() => queue.enqueue(null), TypeError, "task");
      assertThrows(
        () => queue.enqueue({ id: 0.5, key: 0 }),
        RangeError,
        "task.id",
      );
      assertThrows(() => queue.enqueue({ id: 1 }), TypeError, "task.key");
      assertThrows(
        () => queue.enqueue({ id: 1, key: 1n }),
        TypeError,
        "task.key",
      );
      assertThrows(
        () => queue.enqueue({ id: 1, key: NaN }),
        RangeError,
        "task.key",
      );
      queue.enqueue({ id: 1, key: 0 });
      if (keyed) assertThrows(() => queue.setKey(1, NaN), RangeError, "key");
      for (const id of [NaN, 0.5, "1", 1n, undefined, -Infinity]) {
        assertEquals(queue.remove(id), false);
      }
      assertEquals(queue.length, 1);
    });
  });
}
