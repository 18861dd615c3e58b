// The system programs that some tests need.

import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";

const PROGRAMS = {
  chromium: {
    debian: "chromium",
    names: ["chromium", "chromium-browser", "google-chrome"],
  },
  firefox: { debian: "firefox-esr", names: ["firefox-esr", "firefox"] },
  git: { debian: "git" },
  curl: { debian: "curl" },
  promtool: { debian: "prometheus" },
  "redis-server": { debian: "redis-server" },
  sidekiq: { debian: "ruby-sidekiq" },
};

/**
 * Gives the path of a program: from a variable such as `CHROMIUM_BIN`, or else
 * from `PATH`. If it is missing, it says how to install it and gives nothing.
 * Pass `{ ignore: !path }` to the tests that need it: under `CI=true`, the
 * runner counts a skipped test as a failure.
 */
export function findProgram(program) {
  const { debian, names = [program] } = PROGRAMS[program];
  const variable = `${program.toUpperCase().replace("-", "_")}_BIN`;
  const path = process.env[variable] ?? process.env.PATH.split(delimiter)
    .flatMap((folder) => names.map((name) => join(folder, name)))
    .find((candidate) => existsSync(candidate));
  if (!path) {
    console.log(
      `SKIPPED: what needs ${program}. To install it: ` +
        `apt-get install ${debian} (or set ${variable})`,
    );
  }
  return path;
}
