import {
  assertEquals,
  assertGreater,
  assertLess,
  assertLessOrEqual,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { range } from "../../support/helpers.ts";
import { WORKERD_BUILDS, WORKERD_FLAGGED } from "../../support/workerd.ts";
import { onEach, startWorker, until } from "./support.ts";

const ENDED = "The task's request has ended";
const FOR_EVER = 600_000;

for (const [index, buildName] of Object.keys(WORKERD_BUILDS).entries()) {
  const flag = Object.keys(WORKERD_FLAGGED)[index];
  const builds = {
    [buildName]: WORKERD_BUILDS[buildName],
    [flag]: WORKERD_FLAGGED[flag],
  };
  /** Defines a case. The cases mostly wait, so a build and a flag run side by side. */
  const sharing = (name, dispatch, play) =>
    it(name, () => onEach(builds, (build) => playOn(build, dispatch, play)));

  /** Plays a case, after which the limit has held and the dispatch is empty. */
  const playOn = async (build, dispatch, play) => {
    await using worker = await startWorker("tests/system/workers/worker.ts", {
      build,
      objects: { ROOM: "Room" },
    });
    const call = (action, ...rest) =>
      worker.call(`${dispatch}/${action}`, ...rest);
    const stats = async () => (await call("stats")).value;
    const expected = await play({
      call,
      upstream: worker.upstream,
      open: (action, input) => worker.open(`${dispatch}/${action}`, input),
      holds: (running, length) =>
        until(async () => {
          const now = await stats();
          return now.running === running && now.length === length;
        }),
      /** Makes requests at once, each of which must get its own name back. */
      async burst(count, action, input = () => ({})) {
        const names = range(count).map(String);
        const answers = names.map((name) =>
          call(action, { name, ...input(+name) }, name)
        );
        assertEquals(
          await Promise.all(answers),
          names.map((value) => ({ value })),
        );
      },
    });
    await call("call", { method: "idle" });
    const end = await stats();
    assertLessOrEqual(worker.upstream.peak, dispatch === "single" ? 1 : 2);
    assertEquals([end.length, end.running, end.suspended], [0, 0, 0]);
    assertEquals(end.enqueued, end.succeeded + end.failed + end.cancelled);
    assertEquals(end.errors, range(expected?.dead ?? 0).map(() => ENDED));
  };

  describe(`Dispatch, shared by requests in ${buildName} workerd and under ${flag},`, () => {
    sharing(
      "runs each task of a burst in its own request",
      "plain",
      async (worker) => {
        await worker.burst(60, "echo");
        assertEquals(worker.upstream.peak, 2);
      },
    );

    sharing(
      "frees the slots of holders that disconnect",
      "plain",
      async (worker) => {
        const resets = await Promise.all(
          [0, 1].map(() => worker.open("run", { ms: FOR_EVER })),
        );
        await until(() => worker.upstream.active === 2);
        const burst = worker.burst(6, "echo");
        await worker.holds(2, 6);
        await Promise.all(resets.map((reset) => reset()));
        const since = Date.now();
        await burst;
        assertLess(worker.upstream.calls[2].at - since, 3000);
        return { dead: 2 };
      },
    );

    sharing(
      "drops a long run of waiters that disconnect",
      "plain",
      async (worker) => {
        await worker.call("call", { method: "stop" });
        const resets = await Promise.all(
          range(150).map(() => worker.open("run")),
        );
        await worker.holds(0, 150);
        await Promise.all(resets.map((reset) => reset()));
        const since = Date.now();
        await worker.call("call", { method: "start" });
        await worker.burst(4, "echo");
        assertLess(worker.upstream.calls[0].at - since, 3000);
        return { dead: 150 };
      },
    );

    sharing(
      "cancels the tasks of a request that answers early",
      "plain",
      async (worker) => {
        await worker.call("leave", { count: 50, ms: FOR_EVER });
        const since = Date.now();
        await worker.burst(4, "echo");
        assertLess(
          worker.upstream.calls.find(({ name }) => name).at - since,
          3000,
        );
        return { dead: 50 };
      },
    );

    sharing("finishes them under ctx.waitUntil", "plain", async (worker) => {
      await worker.call("leave", { count: 4, ms: 1300, waitUntil: true });
      await worker.burst(2, "echo");
      assertEquals(worker.upstream.calls.length, 6);
    });

    sharing(
      "lets slow live holders keep their slots",
      "plain",
      async (worker) => {
        await worker.burst(6, "run", (n) => ({ ms: n < 2 ? 4000 : 20 }));
      },
    );

    sharing("delays, retries and times out", "plain", async (worker) => {
      const late = worker.call("run", {
        ms: FOR_EVER,
        options: { timeout: 200 },
      });
      // The upstream server may learn of the abort after it sees the next call.
      assertEquals(await late, { error: "TimeoutError" });
      await until(() => worker.upstream.active === 0);
      await worker.burst(12, "run", (n) => ({
        failures: n % 3,
        options: {
          delay: 30 * n,
          retry: { times: 2, delay: 40 },
          timeout: 20_000,
        },
      }));
      assertEquals(worker.upstream.calls.length, 1 + 24);
    });

    sharing(
      "keeps time after the request that set the timer ends",
      "plain",
      async (worker) => {
        await worker.call("leave", { options: { delay: 300 } });
        const since = Date.now();
        const answers = await Promise.all([
          worker.call("run", { name: "delayed", options: { delay: 600 } }),
          worker.call("run", { ms: FOR_EVER, options: { timeout: 400 } }),
        ]);
        assertEquals(answers, [{ value: "delayed" }, {
          error: "TimeoutError",
        }]);
        assertGreater(Date.now() - since, 590);
        return { dead: 1 };
      },
    );

    sharing(
      "starts a delayed task that lay behind a dead timer",
      "plain",
      async (worker) => {
        await worker.call("leave", { options: { delay: 300 } });
        await worker.burst(1, "run", () => ({ options: { delay: 400 } }));
        return { dead: 1 };
      },
    );

    for (const dispatch of ["rated", "grouped"]) {
      sharing(
        `holds the rate of a ${dispatch} dispatch`,
        dispatch,
        async (worker) => {
          const since = Date.now();
          await worker.burst(8, "run");
          // Two for each 300 ms, while the requests that set the timers end.
          for (const [n, { at }] of worker.upstream.calls.entries()) {
            assertGreater(at - since, 300 * (n >> 1) - 2);
          }
        },
      );
    }

    sharing(
      "ends a pause that another request began",
      "grouped",
      async (worker) => {
        await worker.call("pause", { group: "0", ms: 1000 });
        await worker.burst(2, "run", (n) => ({ options: { group: `${n}` } }));
        assertEquals(worker.upstream.calls.map(({ name }) => name), ["1", "0"]);
      },
    );

    sharing(
      "frees a group whose holder has ended",
      "grouped",
      async (worker) => {
        await worker.call("leave", { ms: FOR_EVER });
        await worker.burst(2, "run");
        return { dead: 1 };
      },
    );

    sharing(
      "serves ready, submit and idle, past dead callers",
      "single",
      async (worker) => {
        const resets = [await worker.open("run", { ms: FOR_EVER })];
        await until(() => worker.upstream.active);
        resets.push(
          await worker.open("submit"),
          await worker.open("call", { method: "idle" }),
        );
        const burst = worker.burst(10, "submit");
        await Promise.all(resets.map((reset) => reset()));
        await burst;
        return { dead: 1 };
      },
    );

    sharing(
      "hands its timer on when a request answers",
      "brisk",
      async (worker) => {
        await worker.call("call", { method: "stop" });
        const answers = Promise.all(range(30).map(() => worker.call("stamp")));
        await worker.holds(0, 30);
        await worker.call("call", { method: "start" });
        const starts = (await answers).map(({ value }) => value).sort((a, b) =>
          a - b
        );
        const gaps = starts.slice(1).map((at, n) => at - starts[n]).sort((
          a,
          b,
        ) => a - b);
        // Left to the beats, the usual gap would be 100 ms.
        assertLess(gaps[gaps.length >> 1], 60);
      },
    );

    sharing(
      "accepts a blocked submit with its signal",
      "single",
      async (worker) => {
        const holder = worker.burst(1, "run", () => ({ ms: 500 }));
        await worker.holds(1, 0);
        assertEquals(await worker.call("submitAndAbort"), { value: "ended" });
        await holder;
      },
    );

    sharing(
      "shares a single flight, and hands it on when its owner disconnects",
      "plain",
      async (worker) => {
        const reset = await worker.open("share", { ms: FOR_EVER });
        await until(() => worker.upstream.active);
        const answers = range(5).map((n) =>
          worker.call("share", { name: `${n}`, ms: 500 }, `${n}`)
        );
        await reset();
        const values = (await Promise.all(answers)).map(({ value }) => value);
        const [_, heir, ...more] = worker.upstream.calls;
        assertEquals([values, more], [range(5).map(() => heir.name), []]);
        return { dead: 1 };
      },
    );

    sharing("lets parents wait for children", "single", async (worker) => {
      await worker.burst(10, "nest");
    });

    sharing("cancels from another request", "plain", async (worker) => {
      const victim = worker.call("listen", {}, "its own body");
      await worker.holds(1, 0);
      const cancel = { method: "cancel", args: [1, "enough"] };
      assertEquals(await worker.call("call", cancel), { value: true });
      assertEquals(await victim, { value: ["enough", "its own body"] });
    });

    sharing(
      "clears and closes from another request",
      "plain",
      async (worker) => {
        const add = (count) =>
          Promise.all(
            range(count).map(() => worker.call("run", { ms: FOR_EVER })),
          );
        const holders = add(2);
        await worker.holds(2, 0);
        const cleared = add(100);
        await worker.holds(2, 100);
        assertEquals(await worker.call("call", { method: "clear" }), {
          value: 100,
        });
        assertEquals(
          await cleared,
          range(100).map(() => ({ error: "AbortError" })),
        );
        const others = [add(2), worker.call("submit")];
        await worker.holds(2, 2);
        await worker.call("call", {
          method: "close",
          args: [{ timeout: 150 }],
        });
        assertEquals(
          (await Promise.all([holders, ...others])).flat(),
          range(5).map(() => ({ error: "ClosedError" })),
        );
      },
    );

    for (const apart of [false, true]) {
      const how = apart ? "one by one" : "at once";
      sharing(
        `takes 25,000 tasks ${how} from each of two requests`,
        "plain",
        async (worker) => {
          await worker.call("hold");
          const many = () => worker.call("many", { count: 25_000, apart });
          assertEquals(await Promise.all([many(), many()]), [
            { value: 25_000 },
            { value: 25_000 },
          ]);
        },
      );
    }

    sharing(
      "runs a task that was added at module scope",
      "early",
      async (worker) => {
        assertEquals(await worker.call("early"), {
          value: "from module scope",
        });
      },
    );

    sharing(
      "works inside a Durable Object, whose tasks outlive requests",
      "object",
      async (worker) => {
        await worker.call("leave", { count: 2, ms: 2600 });
        await worker.burst(20, "run");
        assertEquals(worker.upstream.calls.length, 22);
      },
    );

    sharing(
      "spares a Durable Object in blockConcurrencyWhile",
      "plain",
      async (worker) => {
        const inside = worker.burst(
          1,
          "run",
          () => ({ ms: 1000, inObject: true }),
        );
        await worker.holds(1, 0);
        await Promise.all([
          inside,
          worker.call("block", { inObject: true }),
          worker.call("call", { method: "idle" }),
        ]);
      },
    );
  });
}
