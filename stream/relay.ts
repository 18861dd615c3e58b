/**
 * Gives a function that anyone may call, to have `action` run soon in the async
 * context of this call: its `AsyncLocalStorage` store, its Workers request.
 */
export function relay(action: () => void): () => void {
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
