// Calls through different stubs may arrive in any order. To decide that order,
// this test runs the object in its own process.

import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Dispatch, GroupQueue } from "../../../../mod.ts";
import {
  DurableObjectStore,
  LimitsObject,
} from "../../../../stores/cloudflare/mod.ts";
import { processOn } from "../../../portable/stores/conformance.ts";
import { until } from "../../workers/support.ts";

// A queue does not wait for the reply to its last report.
const UNAWAITED = { sanitizeOps: false, sanitizeResources: false };

describe("DurableObjectStore", UNAWAITED, () => {
  it("does not use a late grant that the object has taken back", async () => {
    const object = new LimitsObject({
      blockConcurrencyWhile() {},
    });
    const [late, arrived] = [Promise.withResolvers(), []];
    let calls = 0;
    async function fetch(url, init) {
      const number = ++calls;
      const response = await object.fetch(new Request(url, init));
      arrived.push(number);
      if (number === 1) await late.promise;
      return response;
    }
    const namespace = { idFromName: (name) => name, get: () => ({ fetch }) };
    const [other, own] = [1, 2].map(() => {
      const store = new DurableObjectStore({ namespace, name: "test" });
      return processOn(store, { maxGo: 1 });
    });
    const cancelled = own.hold();
    await until(() => arrived.length);
    own.dispatch.cancel(cancelled.id);
    const first = other.hold();
    await first.started;
    const second = own.hold();
    await own.sync();
    late.resolve();
    await own.sync();
    assertEquals(second.running, undefined);
    await first.end();
    await second.end();
  });

  it("gets grants after a listening report was overtaken", async () => {
    const object = new LimitsObject({ blockConcurrencyWhile() {} });
    const [held, listening, late] = [1, 2, 3].map(() =>
      Promise.withResolvers()
    );
    const streams = [];
    let listens = 0;
    async function fetch(url, init) {
      const { listen } = JSON.parse(init.body);
      if (listen && ++listens === 3) await late.promise;
      const response = await object.fetch(new Request(url, init));
      const { readable, writable } = new TransformStream();
      const ended = response.body.pipeTo(writable).catch(() => {});
      if (listen) streams.push(ended);
      return new Response(readable);
    }
    const namespace = { idFromName: (name) => name, get: () => ({ fetch }) };
    const [other, own] = [1, 2].map(() => {
      const options = { namespace, name: "test", lease: 4500, onError() {} };
      const store = new DurableObjectStore(options);
      return new Dispatch({ queue: new GroupQueue({ maxGo: 1, store }) });
    });
    other.enqueue(() => held.promise);
    await until(() => other.running);
    own.enqueue(() => listening.promise, { group: "listens" });
    await until(() => own.running);
    const signal = AbortSignal.timeout(10_000);
    const tasks = [own.run(() => "ran", { signal })];

    listening.resolve();
    await until(() => listens > 2);
    tasks.push(own.run(() => "ran", { signal }));
    await streams[1];
    late.resolve();
    await until(() => streams.length > 2);
    held.resolve();
    assertEquals(await Promise.all(tasks), ["ran", "ran"]);
  });
});
