// Stands in for the part of `@std/testing/bdd` that the tests use. On Deno each
// `it` is a `Deno.test`. Elsewhere the tests gather in `tests`, for a runner.

export const tests = [];

const scopes = [];

/** Reads `(name, fn)` and `(name, options, fn)`. */
function read([name, ...rest]) {
  const fn = rest.pop();
  return { ...rest[0], name, fn };
}

export function describe(...args) {
  const { name, fn, ...options } = read(args);
  scopes.push({ name, options, before: [], after: [] });
  fn();
  scopes.pop();
}

export function beforeEach(fn) {
  scopes.at(-1).before.push(fn);
}

export function afterEach(fn) {
  scopes.at(-1).after.push(fn);
}

export function it(...args) {
  const { name, fn, ...options } = read(args);
  const outer = [...scopes];
  const test = {
    ...Object.assign({}, ...outer.map((scope) => scope.options), options),
    name: [...outer.map((scope) => scope.name), name].join(" "),
    async fn() {
      for (const hook of outer.flatMap((scope) => scope.before)) await hook();
      try {
        await fn();
      } finally {
        const hooks = outer.toReversed().flatMap((scope) => scope.after);
        for (const hook of hooks) await hook();
      }
    },
  };
  if (globalThis.Deno) Deno.test(test);
  else tests.push(test);
}
