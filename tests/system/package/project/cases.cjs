// What a user's own tests do, for Jest and Vitest. `runner` is `jest` or `vi`.
// With `fake`, fake timers were on before the library loaded.

module.exports = ({ test, expect, runner, fake, library }) => {
  const { Dispatch, GroupQueue, map, Monitor, Jobs } = library;
  const numbers = (length) => Array.from({ length }, (_, n) => n);
  const sleep = (ms, value) => new Promise((go) => setTimeout(go, ms, value));
  const pass = (ms) => fake && runner.advanceTimersByTimeAsync(ms);

  test("the timers are as this project says", () => {
    expect("clock" in setTimeout).toBe(fake);
  });

  test("instant tasks need no time to pass", async () => {
    const dispatch = new Dispatch(2);
    const results = numbers(10_000).map((n) => dispatch.run(() => n));
    expect((await Promise.all(results)).at(-1)).toBe(9999);
  });

  test("tasks that sleep keep to the limit", async () => {
    const dispatch = new Dispatch(2);
    const results = numbers(20).map(() =>
      dispatch.run(() => sleep(5, dispatch.running))
    );
    await pass(1000);
    expect(Math.max(...await Promise.all(results))).toBe(2);
  });

  test("delays, retries, rates and timeouts follow the timers", async () => {
    const queue = new GroupQueue({ rate: { limit: 1, interval: 10 } });
    const dispatch = new Dispatch({ queue, retry: { times: 1, delay: 10 } });
    const results = Promise.allSettled([
      dispatch.run(({ attempt }) => attempt > 1 || Promise.reject(), {
        delay: 10,
      }),
      dispatch.run(({ signal }) => new Promise((go) => signal.onabort = go), {
        timeout: 10,
        retry: 0,
      }),
    ]);
    await pass(1000);
    const [retried, timedOut] = await results;
    expect([retried.value, timedOut.reason.name]).toEqual([
      true,
      "TimeoutError",
    ]);
  });

  test("a stream ends, with its own limit or a dispatch", async () => {
    for (const options of [{ maxGo: 2 }, { dispatch: new Dispatch(2) }]) {
      let sum = 0;
      for await (const n of map(numbers(10_000), () => 1, options)) sum += n;
      expect(sum).toBe(10_000);
    }
  });

  test("a monitor follows a task and reports", async () => {
    const dispatch = new Dispatch(1);
    const monitor = new Monitor({ dispatch });
    const status = await monitor.done("dispatch", dispatch.enqueue(() => {}));
    expect(status.state).toBe("succeeded");
    let stop;
    const line = new Promise((log) =>
      stop = monitor.report({ every: 10, log })
    );
    await pass(10);
    expect(await line).toContain("succeeded 1");
    stop();
  });

  // Jest's jsdom has no Request.
  if (globalThis.Request) {
    test("a monitor answers a request", async () => {
      const dispatch = new Dispatch(1);
      const { fetch } = new Monitor({ dispatch }, { token: "t" });
      await fetch(
        new Request("http://localhost/dispatches/dispatch", {
          method: "PATCH",
          headers: { authorization: "Bearer t" },
          body: '{"maxGo":7}',
        }),
      );
      expect(dispatch.maxGo).toBe(7);
    });
  }

  test("a job runs", async () => {
    const jobs = new Jobs();
    const received = new Promise((run) => jobs.define("greet", { run }));
    jobs.work({ default: 1 });
    await jobs.enqueue("greet", ["Ada"]);
    expect(await received).toEqual(["Ada"]);
    await jobs.close();
  });

  test("work goes on after useRealTimers()", async () => {
    runner.useRealTimers();
    const dispatch = new Dispatch(2);
    const results = numbers(20).map((n) =>
      dispatch.run(() => sleep(5, n), { delay: 1 })
    );
    expect(await Promise.all(results)).toEqual(numbers(20));
  });
};
