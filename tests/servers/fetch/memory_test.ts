import { assert } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { mocked, source, URL_A } from "../../portable/fetch/support.ts";
import { collect } from "../../support/collect.ts";
import { range, settle } from "../../support/helpers.ts";

describe("A response of a limited fetch that is dropped unread", () => {
  it("has its body cancelled once it is collected", async () => {
    const bodies = range(4).map(() => source(true));
    const { fetch } = mocked(({ index }) => new Response(bodies[index].stream));
    await Promise.all(bodies.map(() => fetch(URL_A).then(() => {})));
    await fetch.dispatch.idle();
    // Bun scans the stack conservatively, so it may keep one.
    const isClosed = () => bodies.filter((body) => !body.cancelled).length <= 1;
    for (let tries = 0; tries < 30 && !isClosed(); tries++) {
      collect();
      await settle();
    }
    assert(isClosed());
  });
});
