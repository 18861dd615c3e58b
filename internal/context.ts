/**
 * Returns a function that anyone may call, any number of times, to have `action`
 * run soon in the async context of this call: its `AsyncLocalStorage` store and
 * its Workers request. Calls that come before `action` has run count as one.
 */
export function inCallerContext(action: () => void): () => void {
  let wake: () => void;
  function sleep(): void {
    new Promise<void>((resolve) => wake = resolve).then(() => {
      sleep();
      action();
    });
  }
  sleep();
  return () => wake();
}
