// `map` against p-map's `pMapIterable`, and its memory over a long stream.

import { compare, printTable, times, whole } from "../harness.ts";

export const cases = ["stream"];

const RUNTIMES = ["deno", "bun", "node"];
const SHAPES = [
  { maxGo: 1 },
  { maxGo: 16 },
  { maxGo: 256 },
  { maxGo: 16, asyncSource: true },
  // With a `dispatch` or a `task` option, each input is a full task.
  { maxGo: 16, library: "shared" },
];

async function speed() {
  const rows = [];
  for (const runtime of RUNTIMES) {
    for (const { maxGo, asyncSource, library = "dispatch" } of SHAPES) {
      const shape = { count: 1e6, maxGo, asyncSource };
      const [ours, peer] = await compare(runtime, "stream", [
        { library, ...shape },
        { library: "p-map", ...shape },
      ]);
      rows.push([
        runtime,
        `${maxGo}, ${library === "shared" ? "shared" : "its own"}`,
        asyncSource ? "async" : "sync",
        whole(ours.perSecond),
        whole(peer.perSecond),
        times(ours.perSecond / peer.perSecond),
        times(peer.cpu / ours.cpu),
      ]);
    }
  }
  printTable("Streams: instant tasks a second, in order", [
    [
      "Runtime",
      "maxGo",
      "Source",
      "map",
      "pMapIterable",
      "Speed",
      "By CPU time",
    ],
    ...rows,
  ]);
}

async function memory() {
  const megabytes = (bytes) => (bytes / 2 ** 20).toFixed(1);
  const rows = [];
  for (const runtime of RUNTIMES) {
    for (const library of ["dispatch", "shared"]) {
      const inputs = [1e6, 1e7].map((count) => ({
        library,
        count,
        maxGo: 16,
        samples: 10,
      }));
      const [short, long] = await compare(runtime, "stream", inputs, 1);
      rows.push([
        runtime,
        library === "shared" ? "shared" : "its own",
        ...[short.heap, long.heap, short.rss, long.rss].map(megabytes),
      ]);
    }
  }
  printTable("Streams: memory of map over 1 and 10 million items, in MiB", [
    [
      "Runtime",
      "Limit",
      "Live heap, 1M",
      "Live heap, 10M",
      "RSS, 1M",
      "RSS, 10M",
    ],
    ...rows,
  ]);
}

export default async function () {
  await speed();
  await memory();
}
