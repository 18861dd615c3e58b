// Request bodies that are streams, which not every browser can make.

import { assertEquals, assertLess } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { TOKEN, watched } from "../../portable/monitor/watched.ts";

function patch(monitor, source, headers = {}) {
  return monitor.fetch(
    new Request("http://localhost/dispatches/crawl", {
      method: "PATCH",
      headers: { authorization: `Bearer ${TOKEN}`, ...headers },
      body: new ReadableStream(source),
      duplex: "half",
    }),
  );
}

describe("Monitor.fetch() with a streamed body", () => {
  it("stops reading one that has no end", async () => {
    await using w = watched({}, { token: TOKEN });
    let chunks = 0;
    const { status } = await patch(w.monitor, {
      pull: (stream) => (chunks++, stream.enqueue(new Uint8Array(16_384))),
    });
    assertEquals(status, 413);
    assertLess(chunks, 10);
  });

  it("does not wait for one that is announced as too large", async () => {
    await using w = watched({}, { token: TOKEN });
    const { status } = await patch(w.monitor, {}, {
      "content-length": "65537",
    });
    assertEquals(status, 413);
  });

  it("changes nothing if it breaks off", async () => {
    await using w = watched({ maxGo: 1 }, { token: TOKEN });
    const { status } = await patch(w.monitor, {
      start: (stream) =>
        stream.enqueue(new TextEncoder().encode('{"maxGo":2}')),
      pull: (stream) => stream.error(new Error("connection reset")),
    });
    assertEquals([status, w.crawl.maxGo], [400, 1]);
  });
});
