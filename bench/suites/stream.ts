// `map` against p-map's `pMapIterable`, and its memory over a long stream.

import { compare, printTable, times, whole } from "../harness.ts";

export const cases = ["stream"];

const RUNTIMES = ["deno", "bun", "node"];
const SHAPES = [[1, false], [16, false], [16, true], [256, false]];

async function speed() {
  const rows = [];
  for (const runtime of RUNTIMES) {
    for (const [maxGo, asyncSource] of SHAPES) {
      const shape = { count: 500_000, maxGo, asyncSource };
      const [ours, peer] = await compare(runtime, "stream", [
        { library: "dispatch", ...shape },
        { library: "p-map", ...shape },
      ]);
      rows.push([
        runtime,
        maxGo,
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
  const inputs = [1e6, 1e7].map((count) => (
    { library: "dispatch", count, maxGo: 16, samples: 10 }
  ));
  const rows = [];
  for (const runtime of RUNTIMES) {
    const [short, long] = await compare(runtime, "stream", inputs, 1);
    rows.push([
      runtime,
      ...[short.heap, long.heap, short.rss, long.rss].map(megabytes),
    ]);
  }
  printTable("Streams: memory of map over 1 and 10 million items, in MiB", [
    ["Runtime", "Live heap, 1M", "Live heap, 10M", "RSS, 1M", "RSS, 10M"],
    ...rows,
  ]);
}

export default async function () {
  await speed();
  await memory();
}
