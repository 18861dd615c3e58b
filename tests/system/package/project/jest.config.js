export default {
  testTimeout: 10_000,
  projects: ["node", "jsdom"].flatMap((testEnvironment) =>
    [false, true].map((fake) => ({
      displayName: `${testEnvironment}, ${fake ? "fake" : "real"} timers`,
      testEnvironment,
      testMatch: ["<rootDir>/jest_cases.cjs"],
      fakeTimers: { enableGlobally: fake },
      globals: { FAKE_TIMERS: fake },
    }))
  ),
};
