export default {
  test: {
    projects: ["node", "jsdom"].flatMap((environment) =>
      [false, true].map((fake) => ({
        test: {
          name: `${environment}, ${fake ? "fake" : "real"} timers`,
          environment,
          include: ["vitest_cases.js"],
          provide: { fake },
          testTimeout: 10_000,
        },
      }))
    ),
  },
};
