// Holds the line coverage of the core and the queues to its floor.

import { mustRun } from "../support/commands.ts";

const FLOOR = 95;

/** Reads the profile that `deno test --coverage` left in a folder. */
export async function checkCoverage(profile) {
  const lcov = await mustRun([Deno.execPath(), "coverage", "--lcov", profile]);
  const report = { passed: 0, skipped: 0, failures: [] };
  for (const folder of ["core", "queues"]) {
    const records = lcov.split("end_of_record")
      .filter((record) =>
        record.match(`SF:.*[/\\\\]${folder}[/\\\\]\\w+\\.ts`)
      );
    const total = (field) =>
      records.reduce((sum, one) => sum + +one.match(`\n${field}:(\\d+)`)[1], 0);
    const percent = 100 * total("LH") / total("LF");
    const line = `${folder}/ has ${percent.toFixed(1)}% line coverage`;
    console.log(line);
    if (percent >= FLOOR) report.passed++;
    else report.failures.push(`${line}, which is under ${FLOOR}%`);
  }
  return report;
}
