// The limits that `limitFetch` finds, over many servers, in simulated time.

import {
  SCENARIOS,
  simulateScenario,
} from "../../tests/system/fetch/scenarios.ts";
import { printTable } from "../harness.ts";

export const cases = [];

export default function () {
  printTable(
    "Simulated: share of the best possible speed, and refusals for each call",
    [
      ["Server", "Runs", "Mean", "9 in 10 reach", "Refusals", "Failed calls"],
      ...Object.keys(SCENARIOS).map((name) => {
        const { runs, share, lowShare, refused, failed } = simulateScenario(
          name,
          [11, 12, 13, 14, 15],
        );
        return [
          name,
          runs,
          share.toFixed(2),
          lowShare.toFixed(2),
          `${(100 * refused).toFixed(1)}%`,
          failed,
        ];
      }),
    ],
  );
}
