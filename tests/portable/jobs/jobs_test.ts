import { ClosedError } from "@maxgo/dispatch";
import { GroupQueue } from "@maxgo/dispatch/queues";
import { Jobs, MemoryBroker } from "@maxgo/dispatch/jobs";
import {
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { z } from "zod";
import { deferred, settle, watch } from "../../support/helpers.ts";

/** A `Jobs` whose broker only records. */
function recording() {
  const pushed = [];
  const broker = {
    push: (job) => Promise.resolve(void pushed.push(job)),
    open: (worker) => new MemoryBroker().open(worker),
    close: () => Promise.resolve(),
  };
  return { jobs: new Jobs({ broker }), pushed };
}

const run = () => {};

describe("Jobs", () => {
  it("refuses bad arguments by name", () => {
    const jobs = new Jobs();
    jobs.define("Taken", { run });
    const define = (more) => () => jobs.define("A", { run, ...more });
    for (
      const [call, Kind, part] of [
        [() => new Jobs(null), TypeError, "options must"],
        [() => new Jobs({ broker: {} }), TypeError, "broker must"],
        [() => jobs.define("", { run }), TypeError, "name must"],
        [() => jobs.define("Taken", { run }), RangeError, '"Taken"'],
        [() => jobs.define("A", run), TypeError, "definition must"],
        [define({ run: 1 }), TypeError, "run must"],
        [define({ schema: {} }), TypeError, "schema must"],
        [define({ queue: "\ud800" }), TypeError, "queue must"],
        [define({ retry: -1 }), RangeError, "retry must"],
        [define({ retry: {} }), TypeError, "retry.times must"],
        [define({ retry: { times: 1, delay: -1 } }), RangeError, "retry.delay"],
        [define({ retry: { times: 1, when: 1 } }), TypeError, "retry.when"],
        [define({ timeout: NaN }), RangeError, "timeout must"],
        [define({ onSuccess: 1 }), TypeError, "onSuccess must"],
        [define({ onFailure: 1 }), TypeError, "onFailure must"],
        [() => jobs.work({}), TypeError, "queues must"],
        [() => jobs.work(["a"]), TypeError, "queues must"],
        [() => jobs.work({ a: 1.5 }), RangeError, "queues.a must"],
        [
          () => jobs.work({ a: { maxGo: -1 } }),
          RangeError,
          "queues.a.maxGo must",
        ],
        [() => jobs.work({ a: { queue: {} } }), TypeError, "queue.enqueue"],
        [
          () => jobs.work({ a: new GroupQueue() }),
          TypeError,
          "{ maxGo, queue }",
        ],
        [() => jobs.work({ a: 1 }, { lease: 0 }), RangeError, "lease must"],
        [() => jobs.failed({ limit: -1 }), RangeError, "limit must"],
        [() => recording().jobs.failed(), TypeError, "Cannot list failed"],
      ]
    ) assertThrows(call, Kind, part);
    assertEquals(jobs.remove("A"), false);
  });

  it("remove frees a name", async () => {
    const jobs = new Jobs();
    const job = jobs.define("A", { run });
    assertEquals([jobs.remove("A"), jobs.remove("A")], [true, false]);
    await assertRejects(() => job.enqueue([]), RangeError, "a defined job");
    assertEquals(jobs.define("A", { run }).name, "A");
  });

  it("close lets a running job add a job, and refuses later ones", async () => {
    const gate = deferred();
    const pushed = [];
    const memory = new MemoryBroker();
    const jobs = new Jobs({
      broker: {
        push: (job) => (pushed.push(job.name), memory.push(job)),
        open: (worker) => memory.open(worker),
        close: () => Promise.resolve(void pushed.push("closed")),
      },
    });
    await jobs.define("First", {
      run: () => gate.promise.then(() => jobs.enqueue("Next", [])),
    }).enqueue([]);
    jobs.work({ default: 1 });
    await settle();
    const closed = watch(jobs.close());
    await settle();
    assertEquals(closed.state, "pending");
    gate.resolve();
    await jobs.close();
    assertEquals(pushed, ["First", "Next", "closed"]);
    await assertRejects(() => jobs.enqueue("First", []), ClosedError);
    assertThrows(() => jobs.work({ default: 1 }), ClosedError);
  });
});

describe("Jobs.enqueue", () => {
  it("takes the queue from the call, the definition, or the default", async () => {
    const { jobs, pushed } = recording();
    const job = jobs.define("A", { run, queue: "own", retry: undefined });
    await job.enqueue([], { queue: "call" });
    await job.enqueue([], {
      queue: undefined,
      delay: undefined,
      at: undefined,
    });
    await jobs.enqueue("Elsewhere", []);
    assertEquals(pushed.map(({ queue }) => queue), ["call", "own", "default"]);
  });

  it("refuses bad options, and stores nothing", async () => {
    const { jobs, pushed } = recording();
    for (
      const [options, part] of [
        [null, "options must"],
        [{ queue: "" }, "queue must"],
        [{ delay: -1 }, "delay must"],
        [{ retry: { times: 1 } }, "retry must"],
        [{ at: 5 }, "at must"],
        [{ at: new Date(NaN) }, "at must"],
        [{ at: new Date(), delay: 1 }, "left out when at is set"],
      ]
    ) await assertRejects(() => jobs.enqueue("A", [], options), Error, part);
    assertEquals(pushed, []);
  });

  it("refuses what JSON would change, and names the place", async () => {
    const { jobs, pushed } = recording();
    const cycle = {};
    cycle.self = cycle;
    for (
      const value of [
        ...[undefined, NaN, Infinity, 1n, Symbol(), run, new Date(), new Map()],
        ...[new Uint8Array(1), /x/, Object("s"), new (class Point {})()],
        ...[{ toJSON: run }, { [Symbol()]: 1 }, Array(2), cycle],
        Object.assign([1], { extra: 2 }),
      ]
    ) {
      await assertRejects(
        () => jobs.enqueue("A", [1, { "a b": { c: value } }]),
        TypeError,
        'args[1]["a b"].c',
      );
    }
    await assertRejects(() => jobs.enqueue("A", {}), TypeError, "an array");
    assertEquals(pushed, []);
  });

  it("takes 1 MiB of arguments, 64 deep, and no more", async () => {
    const { jobs, pushed } = recording();
    const nest = (depth) => depth ? [nest(depth - 1)] : 0;
    let vast = [];
    for (let i = 0; i < 50; i++) vast = [vast, vast];
    const full = "é".repeat(2 ** 19 - 2);
    await jobs.enqueue("A", [full]);
    await jobs.enqueue("A", nest(64));
    for (const args of [[`${full}x`], nest(65), vast]) {
      await assertRejects(() => jobs.enqueue("A", args), RangeError, "at most");
    }
    assertEquals(pushed.length, 2);
  });

  it("stores any JSON value as it was at the call", async () => {
    const { jobs, pushed } = recording();
    await fc.assert(
      fc.asyncProperty(
        fc.array(fc.jsonValue({ maxDepth: 5 })),
        async (args) => {
          const expected = JSON.stringify(args);
          const stored = jobs.enqueue("A", args);
          args.push("later");
          await stored;
          assertEquals(pushed.pop().json, expected);
        },
      ),
      { seed: 6 },
    );
  });

  it("checks the arguments with a schema, an async one too", async () => {
    const { jobs, pushed } = recording();
    const schema = z.tuple([
      z.object({ to: z.string().refine((to) => Promise.resolve(to !== "")) }),
    ]);
    const job = jobs.define("Mail", { schema, run });
    for (const to of [1, ""]) {
      const error = await assertRejects(
        () => job.enqueue([{ to }]),
        TypeError,
        "args[0].to: ",
      );
      assertInstanceOf(error.cause, Array);
    }
    await job.enqueue([{ to: "ada" }]);
    assertEquals(pushed.length, 1);
  });

  it("stores a schema's input, and runs on its output", async () => {
    const jobs = new Jobs();
    const done = deferred();
    const schema = z.tuple([z.number().transform((n) => n + 1)]);
    await jobs.define("Next", { schema, run: done.resolve }).enqueue([1]);
    jobs.work({ default: 1 });
    assertEquals(await done.promise, [2]);
    await jobs.close();
  });
});
