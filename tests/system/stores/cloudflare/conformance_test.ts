// The cases of every store, against the real object in workerd.

import { assertNotMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { DurableObjectStore } from "../../../../stores/cloudflare/mod.ts";
import { conformance } from "../../../portable/stores/conformance.ts";
import { startIsolates } from "./support.ts";

// A queue does not wait for the reply to its last report.
const UNAWAITED = { sanitizeOps: false, sanitizeResources: false };

describe("DurableObjectStore", UNAWAITED, () => {
  let started, cases = 0;
  conformance(async () => {
    const worker = await (started ??= startIsolates());
    const name = `case${++cases}`;
    const namespace = {
      idFromName: (name) => name,
      get: (name) => ({
        fetch: (_url, init) =>
          fetch(`${worker.url}/forward?name=${name}`, {
            ...init,
            // A compressor would hold the lines back.
            headers: { "accept-encoding": "identity" },
          }),
      }),
    };
    return {
      store: () => new DurableObjectStore({ namespace, name, onError() {} }),
      [Symbol.dispose]() {},
    };
  });

  it("leaves no error in the log of workerd", async () => {
    await using worker = await started;
    assertNotMatch(worker.log(), /Uncaught|uncaught/);
  });
});
