require("./cases.cjs")({
  test,
  expect,
  runner: jest,
  fake: FAKE_TIMERS,
  library: {
    ...require("@maxgo/dispatch"),
    ...require("@maxgo/dispatch/stream"),
    ...require("@maxgo/dispatch/monitor"),
    ...require("@maxgo/dispatch/jobs"),
  },
});

test("every entry point loads", () => {
  for (const name of require("./entry_points.json")) require(name);
});
