// The time to crawl many hosts: `GroupQueue` against nested p-queues.

import { compare, printTable, times, whole } from "../harness.ts";

export const cases = ["crawl"];

const CONTENDERS = {
  groups: "GroupQueue",
  hostsInside: "p-queue: hosts inside the global one",
  hostsOutside: "p-queue: the global one inside hosts",
};

export default async function () {
  const rows = [];
  for (
    const [order, shuffled] of [["Host by host", false], ["Shuffled", true]]
  ) {
    const inputs = Object.keys(CONTENDERS).map((contender) => ({
      contender,
      shuffled,
    }));
    const [ours, ...peers] = await compare("deno", "crawl", inputs, 3);
    const cell = ({ time }) => `${whole(time)} (${times(time / ours.time)})`;
    rows.push([order, whole(ours.time), ...peers.map(cell)]);
  }
  printTable(
    "deno: milliseconds to fetch 800 pages of 40 hosts (and that ÷ ours)",
    [["Pages arrive", ...Object.values(CONTENDERS)], ...rows],
  );
}
