import { watchSignal } from "./watch.ts";

/** How long a source's clean-up may go on after the stream's signal aborts. */
const GRACE = 1000;

/**
 * Waits for a clean-up, but not far past a deadline. Some never end: cancelling
 * one branch of a `tee()` waits for the other branch.
 */
export function withinGrace(
  cleanUp: Promise<void>,
  signal: AbortSignal,
): Promise<void> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  let unlisten: (() => void) | undefined;
  return new Promise<void>((resolve, reject) => {
    const countDown = () => void (timer = setTimeout(resolve, GRACE));
    if (signal.aborted) countDown();
    else unlisten = watchSignal(signal, countDown);
    cleanUp.then(resolve, reject);
  }).finally(() => {
    clearTimeout(timer);
    unlisten?.();
  });
}
