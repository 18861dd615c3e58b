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
  scopes.push({ name, options });
  fn();
  scopes.pop();
}

export function it(...args) {
  const { name, fn, ...options } = read(args);
  const outer = [...scopes];
  const test = {
    ...Object.assign({}, ...outer.map((scope) => scope.options), options),
    name: [...outer.map((scope) => scope.name), name].join(" "),
    async fn() {
      await fn();
    },
  };
  if (globalThis.Deno) Deno.test(test);
  else tests.push(test);
}
