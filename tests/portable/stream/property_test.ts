import { assert, assertEquals, assertLessOrEqual } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { Dispatch } from "@maxgo/dispatch";
import { flatMap, map } from "@maxgo/dispatch/stream";
import { assertEmpty, range } from "../../support/helpers.ts";

/** Waits for some microtasks: enough to reorder, and the same on every run. */
async function hops(count) {
  while (count--) await undefined;
}

const pause = fc.nat(30);
const cases = fc.record({
  inputs: fc.array(
    fc.record({
      readTime: pause,
      workTime: pause,
      useTime: pause,
      outputs: fc.nat(40),
      fails: fc.nat(9).map((n) => n === 5),
    }),
    { maxLength: 30, size: "max" },
  ),
  maxGo: fc.constantFrom(1, 2, 5, Infinity),
  buffer: fc.option(fc.integer({ min: 1, max: 4 }), { nil: undefined }),
  capacity: fc.option(fc.nat(2), { nil: undefined }),
  shared: fc.boolean(),
  ordered: fc.boolean(),
  skips: fc.boolean(),
  asyncSource: fc.boolean(),
  breakAt: fc.option(fc.nat(20), { nil: Infinity, freq: 2 }),
});

async function check(stage, outputsOf, plan) {
  const { maxGo, buffer, capacity, ordered, skips, breakAt } = plan;
  const inputs = plan.inputs.map((input, index) => ({ ...input, index }));
  const dispatch = new Dispatch({ maxGo, capacity });
  const seen = { outputs: [], skipped: [], active: 0, peak: 0, taken: 0 };
  async function* slowly() {
    for (const input of inputs) {
      await hops(input.readTime);
      seen.taken++;
      yield input;
    }
  }
  async function handler(input) {
    seen.peak = Math.max(seen.peak, ++seen.active);
    await hops(input.workTime);
    seen.active--;
    if (input.fails) throw input;
    return stage === map ? outputsOf(input)[0] : outputsOf(input);
  }
  const skipOnError = skips
    ? (_, input) => seen.skipped.push(input)
    : undefined;
  const source = plan.asyncSource ? slowly() : inputs;
  const limit = plan.shared ? { dispatch } : { maxGo };
  const options = { ...limit, buffer, ordered, skipOnError };
  let failed;
  try {
    for await (const output of stage(source, handler, options)) {
      seen.outputs.push(output);
      if (seen.outputs.length > breakAt) break;
      await hops(inputs[Math.floor(output / 100)].useTime);
      if (stage !== map || skips) continue;
      const window = maxGo === Infinity
        ? buffer ?? 64
        : maxGo + (buffer ?? maxGo);
      assertLessOrEqual(seen.taken - seen.outputs.length, window);
    }
  } catch (error) {
    if (!error.fails) throw error;
    failed = error;
  }
  await dispatch.idle();
  assertEmpty(dispatch);
  assertLessOrEqual(seen.peak, maxGo);

  // The plain sequential map.
  const expected = [];
  for (const input of inputs) {
    if (!input.fails) expected.push(...outputsOf(input));
    else if (ordered && !skips) break;
  }
  const { outputs, skipped } = seen;
  if (!ordered) outputs.sort((a, b) => a - b);
  assert(!(skips && failed));
  if (failed || outputs.length > breakAt) {
    const part = ordered
      ? expected.slice(0, outputs.length)
      : expected.filter((output) => outputs.includes(output));
    return assertEquals(outputs, part);
  }
  assertEquals(outputs, expected);
  skipped.sort((a, b) => a.index - b.index);
  assertEquals(skipped, inputs.filter((input) => input.fails));
}

for (
  const [name, stage, outputsOf] of [
    ["map", map, ({ index }) => [100 * index]],
    [
      "flatMap",
      flatMap,
      ({ index, outputs }) => range(outputs).map((n) => 100 * index + n),
    ],
  ]
) {
  describe(`${name}()`, () => {
    it("agrees with a sequential loop, whatever the timing", async () => {
      await fc.assert(
        fc.asyncProperty(cases, (plan) => check(stage, outputsOf, plan)),
        { seed: 4, numRuns: 600 },
      );
    });
  });
}
